"""Telling the user how a program ended."""

import os
import signal
from pathlib import Path

_LOG_LINES = 12
_LOG_TAIL_BYTES = 4096


def obituary(who: str, status: int | None, log: Path) -> str:
    """`status` is a `Program`'s. The end of its log follows."""
    if status is None:
        how = "was lost with the run's init process"
    elif status < 0:
        how = f"died of signal {-status} ({signal.strsignal(-status)})"
    else:
        how = f"exited with status {status}"
    if status == 0:
        how += "; it must stay in the foreground"
    with log.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES, 0))
        lines = file.read().decode(errors="replace").splitlines()[-_LOG_LINES:]
    return "\n  ".join([f"{who} {how}. {log} {'ends:' if lines else 'is empty'}", *lines])
