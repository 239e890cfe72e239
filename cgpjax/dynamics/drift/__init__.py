"""Plants whose gains drift through the record."""
