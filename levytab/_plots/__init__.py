"""What `plot` is made of."""
