"""From a series as people keep it to its steps."""
