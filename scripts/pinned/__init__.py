"""What `fit`, `fill` and `identify` give on small inputs, beside what another commit gives."""
