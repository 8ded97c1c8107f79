"""The survey of a `Process` on the line."""
