"""Users' arrays, data frames and times, checked and scaled before any model sees them."""
