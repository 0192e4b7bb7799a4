"""A scenario's `[[expect]]` tables."""

from collections.abc import Iterable

from fanet_hil.results.model import RunSummary
from fanet_hil.scenario.schema import ExpectSpec


def missed_expectations(expectations: Iterable[ExpectSpec], run: RunSummary) -> list[str]:
    missed = []
    for expect in expectations:
        if expect.protocol not in (None, run.protocol):
            continue
        value = getattr(run, expect.metric)
        if value is None:
            missed.append(f"{expect.metric} has no value")
        elif expect.min is not None and value < expect.min:
            missed.append(f"{expect.metric} is {value:g}, under the expected {expect.min:g}")
        elif expect.max is not None and value > expect.max:
            missed.append(f"{expect.metric} is {value:g}, over the expected {expect.max:g}")
    return missed
