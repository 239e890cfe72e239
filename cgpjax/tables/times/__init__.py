"""Time as people write it in a table: reading it, and writing more of it in the same way."""
