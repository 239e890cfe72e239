"""A model near an operating point: its linear system, and how well the record fixes it."""
