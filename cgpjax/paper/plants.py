"""The paper's three plants, under their public name."""

from cgpjax.examples.plants import NLTV_START, ltv, narx, nltv, nltv_noise, nltv_step

__all__ = ["NLTV_START", "ltv", "narx", "nltv", "nltv_noise", "nltv_step"]
