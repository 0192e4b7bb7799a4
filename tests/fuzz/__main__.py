"""`make fuzz`: run targets under atheris, one after the other, and print their totals."""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from tests.fuzz import script
from tests.fuzz.targets import TARGETS
from tests.fuzz.totals import Totals

_ROW = "{:<12}{:>12}{:>9}{:>15}{:>8}{:>10}"


def _arguments():
    parser = argparse.ArgumentParser(prog="make fuzz ARGS=", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"by default all: {', '.join(TARGETS)}")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--seconds", type=float, default=60, help="of CPU time for each target")
    length.add_argument("--until", type=float, help="CPU seconds in all without a finding")
    parser.add_argument("--folder", type=Path, default=Path(".fuzz"), help="for corpus and totals")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.targets if name not in TARGETS]:
        parser.error(f"there is no target {unknown[0]!r}; choose from {', '.join(TARGETS)}")
    return arguments


def _retry_findings(target, folder):
    """Those that have been mended join the corpus."""
    for path in sorted(folder.glob("findings/*.input")):
        try:
            with script.patience():
                script.play(TARGETS[target], path.read_bytes())
        except Exception:
            continue
        path.with_suffix(".txt").unlink(missing_ok=True)
        path.replace(folder / "corpus" / path.name)


def _fuzz(target, folder, cpu_s):
    """False if the worker itself broke down."""
    for name in ("corpus", "findings"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    _retry_findings(target, folder)
    argv = [sys.executable, "-m", "tests.fuzz.worker", target, str(folder), str(cpu_s)]
    with (folder / "log").open("ab") as log:
        return subprocess.run(argv, stdout=log, stderr=log).returncode == 0


def _edges(folder):
    log = folder / "log"
    counts = re.findall(rb" cov: (\d+)", log.read_bytes()) if log.exists() else []
    return int(counts[-1]) if counts else 0


def main():
    arguments, complaints = _arguments(), []
    print(_ROW.format("target", "executions", "CPU s", "since finding", "edges", "findings"))
    for target in arguments.targets or TARGETS:
        folder, cpu_s = arguments.folder.absolute() / target, arguments.seconds
        if arguments.until is not None:
            cpu_s = arguments.until - Totals.read(folder).clean_cpu_s
        if cpu_s > 0 and not _fuzz(target, folder, cpu_s):
            complaints.append(f"the fuzzer broke down: {folder / 'log'}")
        totals, findings = Totals.read(folder), sorted(folder.glob("findings/*.txt"))
        times = round(totals.cpu_s), round(max(totals.clean_cpu_s, 0))
        row = target, totals.executions, *times, _edges(folder), len(findings)
        print(_ROW.format(*row), flush=True)
        complaints += [f"found: {path}" for path in findings]
    sys.exit("\n".join(complaints) or None)


main()
