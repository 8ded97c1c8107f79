"""The numbers of a table for a Langevin equation."""
