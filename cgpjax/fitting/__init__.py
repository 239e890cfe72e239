"""`fit`, which chooses between the regression and the state-space model, and judges the result."""
