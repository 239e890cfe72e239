"""`fill`, from a table with gaps to the same table filled."""
