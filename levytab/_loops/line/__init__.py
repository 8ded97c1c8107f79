"""The rules of a walker on the line."""
