"""What users can read about each source: its counts, its last innovation and its faults."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from ..sensors import Reporter
from ._decision import Suspect

REPORT_PERIOD = 2.0  # seconds between reports of the suspects
_REPORTS, _REPORTS_IF_UNSURE = 2, 4  # in a row that must accuse a source before it is named
_MOST_NEIGHBOURS = 256


@dataclass
class Status:
    """What the robot knows of one source.

    Attributes:
        fused: How many of its readings were used.
        gated: How many failed the chi-square gate.
        withheld: How many were left out, because it is at fault or the pose is in doubt.
        time: When the last reading was tested, in seconds on the ROS clock.
        innovation: That reading less its prediction, for each row.
        variance: The variance that each row of it should have.
        test_ratio: Its chi-square over the gate's limit. Above 1 it fails.
        faults: The size of each kind of fault that it has been found to have.
        suspect: Why it is taken to be wrong, or nothing if it is not.
    """

    fused: int = 0
    gated: int = 0
    withheld: int = 0
    time: float = math.nan
    innovation: tuple[float, ...] = ()
    variance: tuple[float, ...] = ()
    test_ratio: float = math.nan
    faults: dict[str, float] = field(default_factory=dict)
    suspect: str = ""


class Statuses:
    """Keep a `Status` for each source, and report those that stay under suspicion."""

    def __init__(self, health: Reporter) -> None:
        self.by_source: dict[str, Status] = {}
        self._health, self._reported, self._counts = health, -math.inf, Counter[str]()

    def of(self, source: str) -> Status:
        """The record of a source. A neighbour's is named ``<neighbour>/bound``."""
        if source not in self.by_source:
            theirs = [name for name in self.by_source if name.endswith("/bound")]
            if len(theirs) >= _MOST_NEIGHBOURS:  # neighbours come and go
                del self.by_source[theirs[0]]
            self.by_source[source] = Status()
        return self.by_source[source]

    def is_due(self, now: float) -> bool:
        """Whether it is time for a report."""
        return not 0.0 <= now - self._reported < REPORT_PERIOD

    def report(self, suspects: Mapping[str, Suspect], now: float) -> None:
        """Name the suspects, if it is time to."""
        if not self.is_due(now):
            return
        self._reported = now
        self._counts = Counter({source: self._counts[source] + 1 for source in suspects})
        for status in self.by_source.values():
            status.faults, status.suspect = {}, ""
        for source, (text, faults, sure, distance) in suspects.items():
            if self._counts[source] < (_REPORTS if sure else _REPORTS_IF_UNSURE):
                continue
            status = self.of(source)
            status.faults, status.suspect = {f.kind: size for f, size in faults.items()}, text
            if text and distance is None:
                self._health.report(f"suspect.{source.strip('/')}", f"{source} {text}")
            elif text:
                self._health.report(
                    "maps_disagree",
                    f"{source.removesuffix('/bound')} puts this robot {distance:.2f} m from where "
                    "its own map does; check that both have the same datum, map origin and "
                    "landmarks",
                )
