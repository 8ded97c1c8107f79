"""The rules of a walker under a Langevin equation."""
