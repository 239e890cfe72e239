"""What a column can physically be: within limits, an angle, or a running total."""
