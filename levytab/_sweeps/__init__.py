"""A function of a model over a grid of its parameters."""
