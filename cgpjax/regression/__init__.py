"""Regression from raw data: scaling, the family of models, the search and the fitted model."""
