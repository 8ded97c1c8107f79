"""The master equation of a `Process` on the line, on cells."""
