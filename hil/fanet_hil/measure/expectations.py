"""A scenario's `[[expect]]` tables."""

from collections.abc import Iterable

from fanet_hil.results.model import RunSummary
from fanet_hil.scenario.schema import ExpectSpec


def missed_expectations(expectations: Iterable[ExpectSpec], run: RunSummary) -> list[str]:
    misses = (
        missed_bound(expect.metric, getattr(run, expect.metric), expect.min, expect.max)
        for expect in expectations
        if expect.protocol in (None, run.protocol)
    )
    return [miss for miss in misses if miss]


def missed_bound(
    metric: str, value: float | None, least: float | None, most: float | None
) -> str | None:
    if value is None:
        return f"{metric} has no value"
    if least is not None and value < least:
        return f"{metric} is {value:g}, under the expected {least:g}"
    if most is not None and value > most:
        return f"{metric} is {value:g}, over the expected {most:g}"
    return None
