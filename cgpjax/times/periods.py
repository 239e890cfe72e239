"""The periods by which a record can be summed, with pandas's codes. `--help` reads this."""

PERIODS = {"hour": "h", "day": "D", "week": "W", "month": "M", "year": "Y", "all": None}
