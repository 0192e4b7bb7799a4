"""NMEA 0183 sentences from any talker, among whatever else the receiver or logger wrote."""

import math
import re
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import NamedTuple

from fanet_firmware_bridge.logs._clocks import DAY_S, unwrap
from fanet_firmware_bridge.logs._recording import Recording, Sample, skipped_lines_warnings

_MARK = re.compile(r"\$[A-Z]{2}(?:GGA|GNS|RMC|GLL|ZDA|GSA|GSV|VTG),", re.IGNORECASE)
_SENTENCE = re.compile(
    r"\$(?P<body>[A-Z]{2}(?:GGA|GNS|RMC|GLL|ZDA),[^$*]*)(?:\*(?P<checksum>[0-9A-F]{2}))?",
    re.IGNORECASE,
)
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
_ANGLE = re.compile(r"(\d{0,3})([0-6]\d(?:\.\d*)?)")


class _Fields(NamedTuple):
    """Where a kind of sentence keeps each value."""

    time: int
    lat: int
    status: int
    no_fix: str
    alt: int | None = None


# The better kinds come first: the last two have no altitude.
_POSITIONS = {
    "GGA": _Fields(time=1, lat=2, status=6, no_fix="0", alt=9),
    "GNS": _Fields(time=1, lat=2, status=6, no_fix="N", alt=9),
    "RMC": _Fields(time=1, lat=3, status=2, no_fix="V"),
    "GLL": _Fields(time=5, lat=1, status=6, no_fix="V"),
}


class _Date(NamedTuple):
    line: int
    utc_s: float


def is_nmea(opening: str) -> bool:
    return _MARK.search(opening) is not None


def read_nmea(text: str) -> Recording:
    streams: dict[str, list[Sample]] = defaultdict(list)
    dates: list[_Date] = []
    damaged: list[int] = []
    for line, fields in _sentences(text, damaged):
        try:
            if sample := _sample(fields, line):
                streams[fields[0]].append(sample)
            if (utc_s := _utc_s(fields)) is not None:
                dates.append(_Date(line, utc_s))
        except (ValueError, IndexError, OverflowError):
            damaged.append(line)
    warnings = skipped_lines_warnings(damaged, "damaged or truncated sentence(s)")
    return Recording(_dated(_best(streams), dates), 0.0 if dates else None, warnings)


def _sentences(text: str, damaged: list[int]) -> Iterator[tuple[int, list[str]]]:
    """A sentence may lack its checksum only in a file where most do."""
    found = [
        (number, match["body"], match["checksum"])
        for number, line in enumerate(text.split("\n"), start=1)
        for match in _SENTENCE.finditer(line)
    ]
    optional = 2 * sum(checksum is None for _, _, checksum in found) > len(found)
    for number, body, checksum in found:
        if int(checksum, 16) == reduce(xor, map(ord, body)) if checksum else optional:
            yield number, [field.strip() for field in body.upper().split(",")]
        else:
            damaged.append(number)


def _sample(fields: list[str], line: int) -> Sample | None:
    """A position stamped with the time of day."""
    at = _POSITIONS.get(fields[0][2:])
    if at is None or not fields[at.status].strip(at.no_fix) or not fields[at.lat]:
        return None
    lat, north_south, lon, east_west = fields[at.lat : at.lat + 4]
    return Sample(
        _time_of_day_s(fields[at.time]),
        _degrees(lat) * (1, -1)[("N", "S").index(north_south)],
        _degrees(lon) * (1, -1)[("E", "W").index(east_west)],
        float(fields[at.alt]) if at.alt and fields[at.alt] else math.nan,
        line,
    )


def _utc_s(fields: list[str]) -> float | None:
    kind = fields[0][2:]
    if kind == "RMC" and fields[2] == "A" and fields[9]:
        day, month, year = (int(fields[9][n : n + 2]) for n in (0, 2, 4))
        year += 1900 if year >= 80 else 2000
    elif kind == "ZDA" and all(fields[1:5]):
        day, month, year = map(int, fields[2:5])
    else:
        return None
    return datetime(year, month, day, tzinfo=UTC).timestamp() + _time_of_day_s(fields[1])


def _time_of_day_s(field: str) -> float:
    hours, minutes, seconds = _parts(_TIME, field)
    return hours * 3600 + minutes * 60 + seconds


def _degrees(field: str) -> float:
    degrees, minutes = _parts(_ANGLE, field)
    return degrees + minutes / 60


def _parts(pattern: re.Pattern[str], field: str) -> list[float]:
    match = pattern.fullmatch(field)
    if match is None:
        raise ValueError(field)
    return [float(part or 0) for part in match.groups()]


def _best(streams: dict[str, list[Sample]]) -> list[Sample]:
    """One kind of sentence from one talker, since the others repeat its positions."""
    for kind in _POSITIONS:
        if of_kind := [samples for name, samples in streams.items() if name.endswith(kind)]:
            # A receiver changes its talker, from GP to GN, as it finds more constellations.
            most = max(of_kind, key=len)
            covered = {sample.time_s for sample in most}
            others = [s for samples in of_kind for s in samples if s.time_s not in covered]
            return sorted(most + others, key=lambda sample: sample.line or 0)
    return []


def _dated(samples: list[Sample], dates: list[_Date]) -> list[Sample]:
    """Count the days: by the nearest sentence with a date, or else by passing midnight."""
    dated: list[Sample] = []
    for sample in samples:
        near_s = dated[-1].time_s if dated else None
        if dates:
            after = bisect_left(dates, sample.line or 0, key=lambda date: date.line)
            around = [date.utc_s for date in dates[max(after - 1, 0) : after + 1]]
            near_s = min(around, key=lambda s: abs(math.remainder(s - sample.time_s, DAY_S)))
        dated.append(sample._replace(time_s=unwrap(sample.time_s, near_s, DAY_S)))
    return dated
