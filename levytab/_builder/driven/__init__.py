"""Builds the table of a model with a `t`, a switch or a reset."""
