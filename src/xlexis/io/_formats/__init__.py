"""One module for each format, each returning counts."""
