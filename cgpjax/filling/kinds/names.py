"""What a column's name suggests about its quantity. The readings must always agree."""

import re

_WORDS = {
    "angle": r"(wi?nd|w|wave|current)?dir(ection)?|wd|dd|bearing|heading|azimuth|yaw|angle|phase",
    "total": r"totals?|totali[sz]er|cum|cumulative|accumulated|meter|odometer|counter|register",
    "percentage": r"rh|rhum|humid(ity)?|pct|percent(age)?|%|soc",
    "amount": (
        r"rain(fall)?|precip(itation)?|snow|flow|discharge|count|speed|gust|demand"
        r"|sunshine|irradiance|ghi|dni|visib(ility)?"
    ),
    "temperature": r"temp(erature)?|t(air|soil)|°[cf]|celsius|fahrenheit",
}


def suggests(name: str, quantity: str) -> bool:
    """Whether a word of the name means that quantity.

    >>> suggests("WindDir_deg", "angle"), suggests("direct_sun", "angle")
    (True, False)
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name).lower()
    words = re.findall(r"°?[a-z]+|%", spaced)
    return any(re.fullmatch(_WORDS[quantity], word) for word in words)
