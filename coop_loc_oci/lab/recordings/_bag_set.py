"""Several bags as one recording, on the robots' clock."""

import heapq
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from ...parameters import NANO
from ._bag_clock import AS_RECORDED, BagClock, Stamper, clock_stamp, find_clock, sample_stamps
from ._bag_files import Bag, Record

Routes = Mapping[str, list[tuple[str, str]]]  # for each topic, the robots and inputs that it feeds
_CLOCK = "/clock"
# Between the samples of a topic: enough to see that it is on the recorder's clock, or to follow it.
_SPARSE, _DENSE = NANO, NANO // 20
_REMEMBERED = 100_000  # messages, among which one that two bags hold is recognised


class Part(NamedTuple):
    """A bag, what its topics feed, its clock, and when it begins on that clock."""

    bag: Bag
    routes: Routes
    clock: BagClock
    start: int

    def records(self, keys: Collection[str] | None) -> Iterator[tuple[int, Record, "Part"]]:
        """The messages that feed inputs of these keys, or any, each with its time."""
        routes = self.routes.items()
        topics = {t for t, fed in routes if keys is None or any(key in keys for _, key in fed)}
        for record in self.bag.records(topics):
            yield max(self.clock.at(record.time), self.start), record, self


def timed(
    bags: Sequence[Bag], routes: Sequence[Routes], stampers: Mapping[str, Stamper]
) -> list[Part]:
    """Find each bag's clock, from the topics that have one of ``stampers``."""
    parts = _timed(bags, routes, stampers, _SPARSE)
    if all(part.clock is AS_RECORDED and part.bag.start for part in parts):
        return parts
    return _timed(bags, routes, stampers, _DENSE)


def _timed(
    bags: Sequence[Bag], routes: Sequence[Routes], stampers: Mapping[str, Stamper], spacing: int
) -> list[Part]:
    stamped = (
        {_CLOCK: clock_stamp} | {t: stampers[t] for t in fed if t in stampers} for fed in routes
    )
    stamps = [sample_stamps(bag, some, spacing) for bag, some in zip(bags, stamped, strict=True)]
    published = [some.pop(_CLOCK) for some in stamps if _CLOCK in some]
    clocks = {
        bag: find_clock(some, _leading(fed), published)
        for bag, fed, some in zip(bags, routes, stamps, strict=True)
        if some
    }
    parts = []
    for bag, fed, some in zip(bags, routes, stamps, strict=True):
        # A bag with nothing stamped was most likely recorded beside the nearest one.
        near = min(clocks, key=lambda other: abs(other.start - bag.start), default=bag)
        clock = clocks.get(bag) or clocks.get(near, AS_RECORDED)
        # A recorder on simulated time gives time zero to what comes before the first /clock.
        first = bag.start or min((pairs[0][0] for pairs in some.values()), default=0)
        parts.append(Part(bag, fed, clock, max(clock.at(first), 1)))
    return parts


def _leading(routes: Routes) -> list[str]:
    """The topics whose clock is the robots' by definition: odometry, or else any sensor."""
    keys = {topic: fed[0][1] for topic, fed in routes.items()}
    odometry = [topic for topic, key in keys.items() if key == "odom"]
    return odometry or [topic for topic, key in keys.items() if key != "truth"]


def messages(
    parts: Sequence[Part], keys: Collection[str] | None = None
) -> Iterator[tuple[int, str, str, Any]]:
    """The time, robot, key and message for inputs of these keys. What two bags hold comes once."""
    holders = Counter(topic for part in parts for topic in part.routes)
    first_in: dict[tuple[str, str, int], Part] = {}
    streams = [part.records(keys) for part in parts]
    for time, record, part in heapq.merge(*streams, key=lambda entry: entry[0]):
        message = record.decode()
        for robot, key in part.routes[record.topic]:
            if holders[record.topic] > 1:
                if first_in.setdefault((robot, key, hash(bytes(record.data))), part) is not part:
                    continue
                if len(first_in) > _REMEMBERED:
                    first_in = dict(list(first_in.items())[_REMEMBERED // 2 :])
            if keys is None or key in keys:
                yield time, robot, key, message
