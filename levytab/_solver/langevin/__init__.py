"""The solver of a Langevin equation. It shares only the force and the noise with the sampler."""
