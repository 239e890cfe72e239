"""What is shown: text, plots, progress and scores."""
