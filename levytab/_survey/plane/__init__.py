"""The survey of a `Process` in the plane."""
