"""What the ground station knows of the network. Times are on the station's clock."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fanet_node.telemetry.reports import Report, User

_MOST_LIVES = 8
_REPORTS_TO_REVIVE = 3


class Event(NamedTuple):
    """A line of the event log."""

    time_s: float
    kind: str
    """Such as "joined", "restarted", "lost", "back" or "power"."""
    node: int | None
    text: str


def trouble_event(time_s: float, node: int, subject: str, text: str | None) -> Event:
    """Without a text, the trouble has ended."""
    kind = "trouble" if text else "mended"
    return Event(time_s, kind, node, f"node {node}'s {subject}: {text or 'ok'}")


class Attachment(NamedTuple):
    node: int
    user: User


@dataclass
class NodeState:
    id: int
    report: Report
    """The newest of its present life."""
    heard_s: float
    """When `report` came."""
    lost: bool = False
    command_seq: int = 0
    """Of the last command sent to it."""
    _former_lives: dict[int, int] = field(default_factory=dict)
    """The highest report number of each."""
    _doubts: int = 0

    def is_news(self, report: Report) -> bool:
        """Whether `report` is to replace the one held.

        Lives have no order of their own, so one not met before is taken as the present one. If a
        late report has misled us, the true one shows by going on while the other is silent.
        """
        if report.boot == self.report.boot:
            return report.seq > self.report.seq
        if report.boot not in self._former_lives:
            return True
        if report.seq > self._former_lives[report.boot]:
            self._former_lives[report.boot] = report.seq
            self._doubts += 1
        return self._doubts >= _REPORTS_TO_REVIVE

    def take(self, report: Report, now_s: float) -> None:
        if report.boot != self.report.boot:
            self._former_lives.pop(report.boot, None)
            self._former_lives[self.report.boot] = self.report.seq
            if len(self._former_lives) > _MOST_LIVES:
                del self._former_lives[next(iter(self._former_lives))]
        self.report, self.heard_s, self.lost, self._doubts = report, now_s, False, 0
