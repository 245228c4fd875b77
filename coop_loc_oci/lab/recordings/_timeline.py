"""What a robot made of itself and of its sources, tick by tick."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...recovery import State, Status


@dataclass
class SourceHistory:
    """One source's test ratios, at most one a tick, and what it was suspected of."""

    times: list[float] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    suspected: list[float] = field(default_factory=list)  # the times at which it was
    kinds: Counter[str] = field(default_factory=Counter)  # the ticks for which it had each fault
    sizes: dict[str, float] = field(default_factory=dict)  # the last size of each


@dataclass
class Timeline:
    """Times are in seconds on the robots' clock."""

    times: list[float] = field(default_factory=list)
    states: list[State] = field(default_factory=list)
    sources: dict[str, SourceHistory] = field(default_factory=dict)

    def add(self, time: float, state: State, statuses: Mapping[str, Status]) -> None:
        """Take the end of a tick."""
        self.times.append(time)
        self.states.append(state)
        for name, status in statuses.items():
            if name not in self.sources:
                self.sources[name] = SourceHistory()
            history = self.sources[name]
            if status.time > (history.times[-1] if history.times else 0.0):
                history.times.append(status.time)
                history.ratios.append(status.test_ratio)
            if status.suspect:
                history.suspected.append(time)
                history.kinds.update(status.faults.keys())
                history.sizes |= status.faults
