"""The state-space model of a record in time, and its search."""
