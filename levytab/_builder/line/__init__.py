"""Builds the table of a `Process` on the line."""
