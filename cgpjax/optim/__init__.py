"""Swarms and restarted descents for any function of a vector in a box. Pure."""
