"""System identification: what all plants share, and a sub-package for each kind of model."""
