"""Fits a model to an observed series, by the likelihood of its steps."""
