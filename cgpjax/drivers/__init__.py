"""Nonlinear GPs of one sensor on what drives it: the calendar, and the other sensors."""
