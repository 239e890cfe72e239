"""The convolved covariance, inference and objectives. Pure, and ignorant of optimisers."""
