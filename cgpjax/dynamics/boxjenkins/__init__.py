"""Linear plants with a noise model, fitted by prediction error."""
