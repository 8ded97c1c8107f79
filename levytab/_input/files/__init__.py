"""The reader: from a file or an array to sorted samples."""
