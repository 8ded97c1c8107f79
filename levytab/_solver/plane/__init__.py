"""The master equation of a `Process` in the plane, on a lattice."""
