"""What is simulated: the jump rates, their cut-offs and their coarsening."""
