"""Bytes or a data frame to a `Table` of parsed columns, and back to CSV. Nothing here uses JAX."""
