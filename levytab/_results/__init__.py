"""What a simulation returns, and the statistics on it."""
