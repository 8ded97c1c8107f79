"""The stationary state of either model: its law, its current and its fluctuations."""
