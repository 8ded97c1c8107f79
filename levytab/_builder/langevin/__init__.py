"""Builds the table of a Langevin equation."""
