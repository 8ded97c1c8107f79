"""The numbers of a table in the plane."""
