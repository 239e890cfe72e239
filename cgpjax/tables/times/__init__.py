"""Columns that together, or in digits alone, give a time."""
