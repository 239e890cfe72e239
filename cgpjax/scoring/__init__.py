"""Errors and coverage on values that were hidden from a model, and the choice of those values."""
