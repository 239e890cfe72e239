"""Arrays of times: their kinds, their names, their usual step and their gaps."""
