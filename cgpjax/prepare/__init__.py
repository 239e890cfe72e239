"""Arrays made ready for a model: checked, screened, transformed and scaled."""
