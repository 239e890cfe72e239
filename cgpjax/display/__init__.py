"""What is shown: text, plots, progress and warnings."""
