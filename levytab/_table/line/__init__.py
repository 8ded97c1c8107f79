"""The numbers of a table on the line."""
