"""NARX models with a linear part: least squares, and training on free runs."""
