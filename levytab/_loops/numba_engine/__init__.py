"""The engine for a CPU: the rules as vector instructions, inside a Numba kernel."""
