"""Commands behind the make targets. Run them as `python -m scripts.NAME`."""
