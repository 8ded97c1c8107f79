"""All that a run asks of a table. Each kind of table is one file here, and one line of `of`."""
