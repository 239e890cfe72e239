"""Each kind of file, as a grid of text or as named arrays."""
