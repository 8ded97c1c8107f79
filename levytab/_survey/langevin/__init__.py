"""The survey of the force of a Langevin equation."""
