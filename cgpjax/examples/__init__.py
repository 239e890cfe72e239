"""Plants and small records to try things on, for the paper, the manual and the command line."""
