"""The rules of a walker in the plane."""
