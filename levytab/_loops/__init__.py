"""Two engines that move walkers, over one set of rules for each kind of table."""
