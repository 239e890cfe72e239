"""Time stamps in text: reading them, their zones, and writing more of them in the same way."""
