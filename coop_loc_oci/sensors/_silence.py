"""Report inputs that have stopped."""

from dataclasses import dataclass

from ..parameters import NANO
from ._source import Input, Reporter

_STEADY = 5  # messages after which an input is expected to go on
_MARGIN = 3  # times its longest pause so far


@dataclass
class _Pace:
    last: int
    count: int = 0
    longest: int = 0
    reported: bool = False


class Silence:
    """Report each stop once. A sensor that often pauses is given longer each time."""

    def __init__(self, health: Reporter, period_ns: int) -> None:
        self._health, self._period_ns, self._checked = health, period_ns, 0
        self._paces: dict[Input, _Pace] = {}

    def heard(self, source: Input, now: int) -> None:
        """Note a message."""
        pace = self._paces.setdefault(source, _Pace(now))
        pace.longest = max(pace.longest, now - pace.last)
        pace.last, pace.count, pace.reported = now, pace.count + 1, False

    def check(self, now: int) -> None:
        """Report the inputs that have fallen silent since the last check, a tick ago."""
        paused, self._checked = now - (self._checked or now), now
        if paused > 2 * self._period_ns:  # the node itself was not listening
            for pace in self._paces.values():
                pace.last = min(pace.last + paused, max(now, pace.last))
        for source, pace in self._paces.items():
            overdue = now - pace.last > max(source.patience * NANO, _MARGIN * pace.longest)
            if overdue and pace.count >= _STEADY and not pace.reported:
                pace.reported = True
                self._health.report(
                    f"stopped.{source.topic.strip('/')}",
                    f"{source.topic} has been silent for {(now - pace.last) / NANO:.1f} s; "
                    "carrying on without it",
                )
