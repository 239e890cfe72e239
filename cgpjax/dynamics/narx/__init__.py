"""NARX models with a linear part: lags, least squares, and training on free runs."""
