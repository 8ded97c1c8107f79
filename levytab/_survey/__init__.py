"""What a landscape looks like: its wells, walls, domain and stationary law."""
