"""Tables as people save them: finding the header, and reading labels and numbers."""
