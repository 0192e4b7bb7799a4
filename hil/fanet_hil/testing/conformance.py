"""What every routing protocol must do. The demands are the same for all."""

from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from fanet_hil.job import Job
from fanet_hil.results.model import Run
from fanet_hil.scenario.resolve import Scenario, resolve
from fanet_hil.scenario.schema import ScenarioSpec
from fanet_hil.sim.runner import run_sim
from fanet_hil.testing._garbage import Garbage
from fanet_hil.testing._trials import QUIET_S, TRIALS, Table, Trial
from fanet_hil.world import World
from fanet_node import routing
from fanet_node.packet import Loss
from fanet_node.routing import yardsticks
from fanet_node.routing.registry import router_class, router_names
from fanet_node.validation import validate

CHECKS = tuple(TRIALS)
"""The names of the simulated checks."""

_LEAST_DELIVERY = 0.95


class NonconformanceError(AssertionError):
    """A protocol has missed a demand. Exceptions of its own pass through as they are."""


def shipped_protocols() -> list[str]:
    """Those of this package that the demands are for: all but the yardsticks."""
    families = {name: router_class(name).__module__ for name in router_names()}
    return [
        name
        for name, module in families.items()
        if module.startswith(f"{routing.__name__}.") and not module.startswith(yardsticks.__name__)
    ]


def check(protocol: str, name: str, params: Mapping[str, Any] | None = None, seed: int = 1) -> Run:
    """Simulate one of `CHECKS`. `params` is the protocol's `[protocol.NAME]` table."""
    trial = TRIALS[name]
    scenario = _under(protocol, params, trial.table())
    run = run_sim(Job(scenario, scenario.spec.protocols[0], seed), partial(_disturb, trial))
    if faults := [*_missed_demands(trial, run), *_missing_packets(trial, run)]:
        summary = run.summary
        heading = f"{summary.protocol} fails {name!r} with seed {seed}:"
        figures = f"lost: {summary.lost}", f"counters: {summary.counters}"
        raise NonconformanceError("\n  ".join([heading, *faults, *figures]))
    return run


def _under(protocol: str, params: Mapping[str, Any] | None, table: Table) -> Scenario:
    table = table | {"protocols": [protocol], "protocol": {protocol: dict(params or {})}}
    return resolve(validate(ScenarioSpec, table), Path())


def _disturb(trial: Trial, world: World) -> None:
    if trial.noise_s and trial.forgeries_s:
        garbage = Garbage(world)
        garbage.send_noise(*trial.noise_s)
        garbage.send_forgeries(*trial.forgeries_s)


def _missed_demands(trial: Trial, run: Run) -> Iterator[str]:
    for when, start_s, stop_s, flows in trial.demands:
        for src, dst in flows:
            flow = trial.flows.index((src, dst))
            seconds = [s for s in run.seconds if s.flow == flow and start_s <= s.second < stop_s]
            sent, received = sum(s.sent for s in seconds), sum(s.received for s in seconds)
            if received < _LEAST_DELIVERY * sent:
                yield (
                    f"{when}, {received} of the {sent} packets from node {src} to node {dst} "
                    f"arrived (sent from {start_s} to {stop_s} s)"
                )


def _missing_packets(trial: Trial, run: Run) -> Iterator[str]:
    """The ledger takes a packet for in flight until it is delivered or dropped."""
    if trial.quiet_s >= QUIET_S and (missing := run.summary.lost.get(Loss.IN_FLIGHT)):
        yield (
            f"{missing} packets were neither delivered nor dropped {QUIET_S} s after the last was "
            "sent. Call host.drop for each that is given up, and list those that wait in "
            "held_packets"
        )
