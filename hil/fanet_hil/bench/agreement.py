"""Simulated against live delivery and delay, on a chain and on one loop of `relay`.

Both worlds fly seed 1, so flights, traffic and shadowing are the same. Fading is drawn frame by
frame and is not. Its share in a gap shows in simulated repeats whose traffic starts a little later.
"""

import argparse
import os
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from fanet_hil.job import Job
from fanet_hil.results.model import RunSummary
from fanet_hil.scenario.load import load_scenario
from fanet_hil.scenario.resolve import Scenario
from fanet_hil.sim.runner import run_sim
from fanet_hil.testing.conformance import shipped_protocols
from fanet_hil.testing.live import LiveNetwork

_MOST_DELIVERY_GAP = 0.03
_MOST_DELAY_GAP_MS = 5.0
_SAMPLES = 5
_NUDGE_S = 0.001
_ATTEMPTS = 3
"""A live run is made again only if it was overloaded."""

_CASES: dict[str, dict[str, Any]] = {
    "chain": {
        "duration_s": 75,
        "radio": {"channel": "range", "range_m": 250},
        "node": [{"id": n, "position": [200 * n, 0, 50]} for n in range(1, 5)],
        "flow": [{"src": 4, "dst": 1, "start_s": 45}],
    },
    "relay": {"duration_s": 138},
}
"""As changes to `relay`, whose protocol parameters they share."""

_HEADER = (
    "| Protocol | Case | Delivery, %: simulated | live | Deviation over repeats | over seeds "
    "| Median delay, ms: simulated | live | Agree |\n" + "|---" * 9 + "|"
)


class _Simulated(NamedTuple):
    first: RunSummary
    repeat_deviation: float
    seed_deviation: float


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="python -m fanet_hil.bench agreement")
    parser.add_argument("protocols", nargs="*", metavar="PROTOCOL", help="all but the yardsticks")
    parser.add_argument("--case", choices=list(_CASES), help="only this one")
    parser.add_argument("--at-once", type=int, default=1, metavar="N", help="live runs at a time")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the live runs' folders")
    options = parser.parse_args(arguments)
    cases = [options.case] if options.case else list(_CASES)
    pairs = [(name, case) for name in options.protocols or shipped_protocols() for case in cases]
    for pair in pairs:
        _scenario(*pair)  # a misspelt name must not show an hour later
    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(1, get_context("spawn"), _give_way) as simulator,
    ):
        simulated = {pair: simulator.submit(_simulate, *pair) for pair in pairs}
        print(_HEADER, flush=True)
        for case in cases:
            names = [name for name, each in pairs if each == case]
            flown = _fly_all(names, case, max(options.at_once, 1), options.out or Path(scratch))
            for name in names:
                print(_line(name, case, simulated[name, case].result(), flown[name]), flush=True)


def _give_way() -> None:
    """Simulations must not disturb the live runs, even if all were started by `chrt`."""
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _scenario(protocol: str, case: str, later_s: float = 0.0) -> Scenario:
    settings = _CASES[case] | {"protocols": [protocol]}
    start_s = load_scenario("relay", settings).spec.flow[0].start_s
    return load_scenario("relay", settings | {"flow.1.start_s": start_s + later_s})


def _simulate(protocol: str, case: str) -> _Simulated:
    def summary(seed: int = 1, later_s: float = 0.0) -> RunSummary:
        scenario = _scenario(protocol, case, later_s)
        return run_sim(Job(scenario, scenario.spec.protocols[0], seed)).summary

    first = summary()
    repeats = [summary(later_s=n * _NUDGE_S) for n in range(1, _SAMPLES)]
    seeds = [summary(seed=1 + n) for n in range(1, _SAMPLES)]
    deviations = (statistics.stdev(r.pdr or 0 for r in (first, *runs)) for runs in (repeats, seeds))
    return _Simulated(first, *deviations)


def _fly_all(protocols: list[str], case: str, at_once: int, out: Path) -> dict[str, RunSummary]:
    """In waves, because the start of one run would delay those that are in flight."""
    flown: dict[str, RunSummary] = {}
    waiting = [(protocol, 1) for protocol in protocols]
    while waiting:
        wave, waiting = waiting[:at_once], waiting[at_once:]
        with ThreadPoolExecutor(at_once) as pool:
            flights = [
                pool.submit(_fly, name, case, out / f"{Path(name).name}-{case}-{n}")
                for name, n in wave
            ]
        for (protocol, attempt), flight in zip(wave, flights, strict=True):
            flown[protocol] = flight.result()
            if flown[protocol].overloaded and attempt < _ATTEMPTS:
                waiting.append((protocol, attempt + 1))
    return flown


def _fly(protocol: str, case: str, folder: Path) -> RunSummary:
    with LiveNetwork(_scenario(protocol, case), folder) as network:
        return network.wait().summary


def _line(protocol: str, case: str, simulated: _Simulated, live: RunSummary) -> str:
    sim, *deviations = simulated
    shares = [sim.pdr or 0, live.pdr or 0, *deviations]
    delays = (
        "" if ms is None else f"{ms:.1f}" for ms in (sim.median_delay_ms, live.median_delay_ms)
    )
    cells = [f"`{protocol}`", case, *(f"{100 * share:.1f}" for share in shares), *delays]
    return f"| {' | '.join(cells)} | {verdict(sim, live)} |"


def verdict(sim: RunSummary, live: RunSummary) -> str:
    if live.overloaded:
        return "overloaded"
    if not (sim.pdr and live.pdr and sim.median_delay_ms and live.median_delay_ms):
        return "nothing arrived"
    is_near = (
        abs(sim.pdr - live.pdr) <= _MOST_DELIVERY_GAP
        and abs(sim.median_delay_ms - live.median_delay_ms) <= _MOST_DELAY_GAP_MS
    )
    return "yes" if is_near else "**no**"
