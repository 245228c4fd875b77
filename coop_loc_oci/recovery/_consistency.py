"""Which solution uses which stream of readings, and whether each stream agrees with each."""

import math
from collections.abc import Sequence

import numpy as np

from .._linalg import Array
from ._innovation import chi_square_limit
from ._residuals import Residual
from ._solutions import ALL, COUNT, FIXED, NEIGHBOURS_ONLY, RECKONED, Mask, Solutions

ALL_NEIGHBOURS = "all neighbours"  # stands for a source, which one solution leaves out
LATELY = 3.0  # seconds for which a test that has failed counts as failing
IDLE = 10.0  # seconds without a reading after which a stream is forgotten
_NEWEST = 0.25  # the weight of the newest innovation in a stream's running mean
_FALSE_ALARM = 1e-4  # the chance that the mean of a healthy stream fails its test
# Noise that is assumed to last is often nearly white. The share that does last is measured over so
# many readings, of which the first are presumed to last in full, and is never taken as less.
_REMEMBERED, _PRESUMED, _LEAST_SHARE = 200, 10, 0.1
_MOST_STREAMS, _MOST_IN_A_TICK = 64, 6


class Stream:
    """One source's readings of one target, tested against every solution.

    Attributes:
        last: Its newest reading.
        time: When that came.
        used: Which solutions use it.
        failed: When it last contradicted each solution.
    """

    def __init__(self, first: Residual) -> None:
        self.last, self.time = first, -math.inf
        self.used, self.failed = np.ones(COUNT, bool), np.full(COUNT, -math.inf)
        self.means = np.zeros((COUNT, len(first.value)))  # of its normalized innovations
        self._share, self._count = 1.0, _PRESUMED

    @property
    def lasting(self) -> Array:
        """For each row of its newest reading, the variance of the error that lasts."""
        return self.last.lasting + self._share * self.last.assumed

    def test(self, innovations: Array, own: Array, now: float) -> Mask:
        """Take each solution's innovation and own variance. Gives those that now fail."""
        self.time, lasting = now, self.lasting
        total = own + self.last.white + lasting
        self.means += _NEWEST * (innovations / np.sqrt(total) - self.means)
        if assumed := self.last.assumed.sum():
            self._count = min(self._count + 1, _REMEMBERED)
            seen = min(max(self.means[ALL] ** 2 @ total[ALL] / assumed, _LEAST_SHARE), 2.0)
            self._share = min(self._share + (seen - self._share) / self._count, 1.0)
        white = _NEWEST / (2.0 - _NEWEST)  # the variance of the mean of white innovations
        # A solution's own error lasts too, unless this stream corrects it.
        variances = white + (1.0 - white) * (lasting + own * ~self.used[:, None]) / total
        fails = np.asarray((self.means**2 > chi_square_limit(1, _FALSE_ALARM) * variances).any(1))
        self.failed[fails] = now
        return fails


class Consistency:
    """Feed each reading to the solutions that do not leave its source out. Times are in seconds.

    Attributes:
        streams: Those that have been read lately, by name.
        without: The solution that leaves out each sensor, landmark, fix or neighbour.
        failed: When each solution was last contradicted by a stream that it uses.
    """

    def __init__(self, solutions: Solutions) -> None:
        self._solutions = solutions
        self.streams: dict[str, Stream] = {}
        self.without: dict[str, int] = {}
        self.failed = np.full(COUNT, -math.inf)
        self._read = np.full(COUNT, -math.inf)  # when the source of each solution was last read

    def due(self, names: Sequence[str]) -> list[int]:
        """Which of a tick's readings to test: those of the streams that have waited longest."""
        last = {name.rpartition(" ")[0]: stream.time for name, stream in self.streams.items()}
        times = [last.get(name, -math.inf) for name in names]
        return sorted(range(len(names)), key=times.__getitem__)[:_MOST_IN_A_TICK]

    def live(self, now: float) -> Mask:
        """The solutions that have a role, or leave out a source that is still being read."""
        live = self._read > now - IDLE
        live[:NEIGHBOURS_ONLY] = True
        return live

    def tested(self) -> Mask:
        """The solutions that use some stream. The others are dead reckoning."""
        tested = np.zeros(COUNT, bool)
        for stream in self.streams.values():
            tested |= stream.used
        return tested

    def fuse(self, now: float, pose: Array, residuals: Sequence[Residual], *, far: bool) -> None:
        """Take a tick's residuals from ``pose``, from which some solutions may be ``far``."""
        self.streams = {name: one for name, one in self.streams.items() if one.time > now - IDLE}
        if not residuals:
            return
        streams = [self._stream(residual, now, pose) for residual in residuals]
        sizes = [len(residual.value) for residual in residuals]
        used = np.repeat([stream.used for stream in streams], sizes, axis=0).T
        intervals = np.repeat([now - stream.time for stream in streams], sizes)
        lasting = np.concatenate([stream.lasting for stream in streams])
        innovations, own = self._solutions.update(
            pose, residuals, used, lasting, intervals, far=far
        )
        start = 0
        for stream, size in zip(streams, sizes, strict=True):
            rows, start = slice(start, start + size), start + size
            self.failed[stream.test(innovations[:, rows], own[:, rows], now) & stream.used] = now

    def _stream(self, residual: Residual, now: float, pose: Array) -> Stream:
        """The record of a reading's stream, with the solutions that are to use the reading."""
        origin = residual.origin
        if origin.stream not in self.streams:
            if len(self.streams) >= _MOST_STREAMS:
                del self.streams[min(self.streams, key=lambda name: self.streams[name].time)]
            self.streams[origin.stream] = Stream(residual)
        groups = [origin.sensor, origin.far_end]
        if origin.neighbour:
            if self._read[NEIGHBOURS_ONLY] < now - IDLE:  # if the map is wrong, so is the prior
                self._solutions.forget(NEIGHBOURS_ONLY, pose)
                self.failed[NEIGHBOURS_ONLY] = -math.inf
            self._read[NEIGHBOURS_ONLY] = now
            groups.append(ALL_NEIGHBOURS)
        stream = self.streams[origin.stream]
        leaving_out = [self._solution_without(group, now) for group in groups]
        stream.last, stream.used[:] = residual, True
        stream.used[[*RECKONED, *leaving_out]] = False
        stream.used[NEIGHBOURS_ONLY] = bool(origin.neighbour)
        return stream

    def _solution_without(self, source: str, now: float) -> int:
        """The solution that leaves a source out. If there is no room, dead reckoning stands in."""
        if source not in self.without:
            oldest = FIXED + int(self._read[FIXED:].argmin())
            if self._read[oldest] > now - LATELY:
                return RECKONED[-1]
            self.without = {name: at for name, at in self.without.items() if at != oldest}
            self.without[source], self.failed[oldest] = oldest, self.failed[ALL]
            self._solutions.copy(ALL, oldest)
            for stream in self.streams.values():
                stream.means[oldest], stream.failed[oldest] = stream.means[ALL], stream.failed[ALL]
                stream.used[oldest] = True
        self._read[self.without[source]] = now
        return self.without[source]
