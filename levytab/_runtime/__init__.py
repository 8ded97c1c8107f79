"""From a table to paths: the JAX loops and the scheduling of blocks of paths."""
