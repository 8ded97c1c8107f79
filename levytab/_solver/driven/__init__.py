"""Drives, switches, resets, targets and sinks, as operations on the generators of one mesh."""
