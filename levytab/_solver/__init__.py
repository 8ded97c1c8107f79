"""The master equation on a mesh. It shares the process with the builder and nothing else."""
