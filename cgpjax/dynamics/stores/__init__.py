"""Plants with a store: a slow integrating state under a static curve."""
