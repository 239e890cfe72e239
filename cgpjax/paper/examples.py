"""The example data frames, under their public name."""

from cgpjax.examples.frames import GAP, TIME, plant, readings, sensors, shop, station

__all__ = ["GAP", "TIME", "plant", "readings", "sensors", "shop", "station"]
