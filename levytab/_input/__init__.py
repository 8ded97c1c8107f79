"""Formulas, files, distributions and callables become a function."""
