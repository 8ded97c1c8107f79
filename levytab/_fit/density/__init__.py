"""The density of one step of a model, smooth in its parameters and right in far tails."""
