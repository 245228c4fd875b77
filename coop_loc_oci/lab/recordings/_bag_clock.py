"""From the times at which a bag was recorded to those of the robots' own clock.

They differ under simulated time, and when the recorder's clock was wrong or the bag was rewritten.
"""

import bisect
import contextlib
import statistics
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from ..._errors import InputError
from ...parameters import NANO
from ._bag_files import Bag

Pairs = list[tuple[int, int]]  # a recording time, and the time on the robots' clock then
Stamper = Callable[[Any], int]  # gives a message's stamp, or zero
_LATENCY = NANO  # stamps this near their recording times are on the recorder's clock
_SAME_CLOCK = 5 * NANO  # topics whose offsets differ by less differ only in their latency
_PROMPT = 0.05  # this share of the messages is taken to have been recorded with no delay
_DRIFT = NANO // 10  # an offset that wanders further is not constant


class BagClock(NamedTuple):
    """Runs straight from each of ``pairs`` to the next, and at the recorder's rate outside them."""

    pairs: Pairs
    note: str = ""

    def at(self, time: int) -> int:
        """The robots' time at a recording time."""
        if len(self.pairs) == 1:
            return time + self.pairs[0][1] - self.pairs[0][0]
        index = bisect.bisect_left(self.pairs, (time, 0))
        (a, then), (b, later) = self.pairs[max(index - 1, 0)], self.pairs[min(index, self._last)]
        return then + (time - a if a == b else (time - a) * (later - then) // (b - a))

    @property
    def _last(self) -> int:
        return len(self.pairs) - 1

    def lag(self, pairs: Pairs) -> int:
        """How long after their stamps messages usually came."""
        return statistics.median_low(self.at(time) - stamp for time, stamp in pairs)


AS_RECORDED = BagClock([(0, 0)])


def sample_stamps(bag: Bag, topics: Mapping[str, Stamper], spacing: int) -> dict[str, Pairs]:
    """Some recording times of each topic, with the stamps of those messages."""
    found: dict[str, Pairs] = {}
    last: dict[str, int] = {}
    for time, topic, _, decode in bag.records(topics):
        if time - last.get(topic, 0) >= spacing:
            with contextlib.suppress(InputError):  # the replay will count it
                if stamp := topics[topic](decode()):
                    last[topic] = time
                    found.setdefault(topic, []).append((time, stamp))
    return found


def clock_stamp(message: Any) -> int:
    """The time in a `rosgraph_msgs/Clock`."""
    return int(message.clock.sec) * NANO + int(message.clock.nanosec)


def find_clock(
    stamps: Mapping[str, Pairs], leading: Collection[str], published: Iterable[Pairs]
) -> BagClock:
    """The clock of the ``leading`` topics: the recorder's, a ``published`` one, or an estimate."""
    lags = {topic: AS_RECORDED.lag(pairs) for topic, pairs in stamps.items()}
    usual = statistics.median_low([lags[t] for t in lags if t in leading] or lags.values())
    # A topic on a clock of its own is a fault, which the replay must show and not hide.
    alike = [stamps[topic] for topic, lag in lags.items() if abs(lag - usual) < _SAME_CLOCK]
    followed = (BagClock(_rising(pairs), "followed its /clock") for pairs in published)
    for clock in (AS_RECORDED, *followed):
        if any(abs(clock.lag(pairs)) <= _LATENCY for pairs in alike):
            return clock
    if _wanders(busiest := max(alike, key=len)):
        return BagClock(_rising(busiest), "followed the stamps, which run at another rate")
    offset = min(sorted(t - s for t, s in pairs)[int(_PROMPT * len(pairs))] for pairs in alike)
    side = "before" if offset > 0 else "after"
    note = f"estimated that the stamps are {_span(abs(offset) / NANO)} {side} the recording times"
    return BagClock([(offset, 0)], note)


def _wanders(pairs: Pairs) -> bool:
    size = max(len(pairs) // 10, 10)
    least = [min(t - s for t, s in pairs[i : i + size]) for i in range(0, len(pairs), size)]
    return max(least) - min(least) > _DRIFT


def _rising(pairs: Sequence[tuple[int, int]]) -> Pairs:
    """The pairs on a clock that never runs back. A lone stray stamp does not count."""
    kept: Pairs = []
    for (time, stamp), (_, following) in zip(pairs, [*pairs[1:], pairs[-1]], strict=True):
        if stamp <= following and (not kept or stamp >= kept[-1][1]):
            kept.append((time, stamp))
    return kept


def _span(seconds: float) -> str:
    return f"{seconds:.3f} s" + (f" ({seconds / 86400:.1f} days)" if seconds >= 86400 else "")
