"""GPS weeks and seconds, which do not stop for leap seconds, to and from Unix time."""

from datetime import UTC, datetime

WEEK_S = 7 * 86_400

_EPOCH_S = datetime(1980, 1, 6, tzinfo=UTC).timestamp()
# The months that began just after a leap second (IERS Bulletin C).
_LEAPS_S = sorted(
    datetime(year, month, 1, tzinfo=UTC).timestamp()
    for month, years in (
        (1, (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)),
        (7, (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)),
    )
    for year in years
)


def gps_to_utc_s(week: float, week_s: float) -> float:
    time_s = _EPOCH_S + week * WEEK_S + week_s
    for leap_s in _LEAPS_S:
        if time_s > leap_s:
            time_s -= 1
    return time_s


def utc_to_gps(utc_s: float) -> tuple[int, int]:
    """The week, and the milliseconds into it."""
    leaps = sum(leap_s <= utc_s for leap_s in _LEAPS_S)
    return divmod(round((utc_s - _EPOCH_S + leaps) * 1000), WEEK_S * 1000)
