"""Builds the table of a `Process` in the plane."""
