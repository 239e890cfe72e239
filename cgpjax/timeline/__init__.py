"""A table as a record in time: its time column, sensors, absent rows, runs and future."""
