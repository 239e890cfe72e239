"""An exception that several layers raise."""


class TooFewValues(ValueError):
    """The data is sound, but too short to learn from."""
