"""One target under atheris, which takes over the process: TARGET FOLDER CPU_SECONDS."""

import hashlib
import os
import sys
import time
import traceback
from pathlib import Path

import atheris

from tests.fuzz.totals import Totals

_WATCHED = {"probe": ["fanet_hil"], "mqtt": ["fanet_node", "fanet_groundstation", "fanet_hil"]}
"""Instrumenting a package takes seconds, so other targets have only the node's."""
_SAVE_INTERVAL_CPU_S = 2

with atheris.instrument_imports(
    include=_WATCHED.get(sys.argv[1], ["fanet_node"]), enable_loader_override=False
):
    from tests.fuzz import script
    from tests.fuzz.targets import TARGETS


class _Worker:
    def __init__(self, variants, folder, cpu_s):
        self._variants, self._folder, self._totals = variants, folder, Totals.read(folder)
        self._saved_s = time.process_time()
        self._end_s = self._saved_s + cpu_s

    def try_input(self, data):
        try:
            with script.patience():
                script.play(self._variants, data)
        except Exception as error:
            self._keep(data, error)
        self._totals.executions += 1
        now_s = time.process_time()
        if now_s > min(self._saved_s + _SAVE_INTERVAL_CPU_S, self._end_s):
            self._totals.cpu_s += now_s - self._saved_s
            self._totals.clean_cpu_s += now_s - self._saved_s
            self._totals.write(self._folder)
            self._saved_s = now_s
            if now_s > self._end_s:
                os._exit(0)  # libFuzzer takes any other exit for a crash

    def _keep(self, data, error):
        """The shortest input for each place that raises. Fuzzing goes on."""
        self._totals.clean_cpu_s = self._saved_s - time.process_time()
        place = traceback.extract_tb(error.__traceback__)[-1]
        name = "hang" if isinstance(error, TimeoutError) else Path(place.filename).stem
        path = self._folder / "findings" / f"{name}-{place.lineno}.input"
        if not path.exists() or len(data) < path.stat().st_size:
            path.write_bytes(data)
            path.with_suffix(".txt").write_text("".join(traceback.format_exception(error)))


def main(target, folder, cpu_s):
    corpus = Path(folder, "corpus")
    for seed in script.seeds(TARGETS[target]):
        (corpus / hashlib.sha1(seed).hexdigest()).write_bytes(seed)
    # libFuzzer's own timeout is on the wall clock, where a busy machine would look like a hang.
    options = ["-timeout=86400", "-report_slow_units=86400", f"-artifact_prefix={folder}{os.sep}"]
    worker = _Worker(TARGETS[target], Path(folder), float(cpu_s))
    atheris.Setup([sys.argv[0], *options, "-max_len=8192", str(corpus)], worker.try_input)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
