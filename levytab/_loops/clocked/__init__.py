"""The loop with a clock for each walker. It serves every table and every request."""
