"""A table packed for a device, and the JAX loops that move walkers with it."""
