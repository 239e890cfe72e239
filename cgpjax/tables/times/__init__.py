"""Time as people write it: reading it, finding its column, and writing more of it."""
