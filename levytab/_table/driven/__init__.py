"""The table of a model with a `t`, a switch or a reset: plain tables, and when each is on."""
