"""Keeps one status for each source, and raises an alarm if its innovations are not white."""

import math
from collections.abc import Collection, Iterator

from .._linalg import cholesky, invert_lower
from ..filter import Innovation
from ..models import Layout
from ._innovation import Shift, chi_square_limit, shift_of
from ._status import Statuses

_ALARM = 1e-5  # the chance that one healthy reading is too large, or that many are too wide
# A test of the mean fails on healthy readings about this often a second, over all streams. So a
# robot with few readings reacts to less evidence. The chance for one reading is a power of ten.
_FALSE_ALARMS, _POWERS = 1e-3, (-5, -3)
_QUICK, _SLOW = 0.3, 0.05  # the weight of the newest reading in the two running means
# A stream's usual lean is the mean over so many readings, of which the first are presumed white. It
# is never taken as under this share of white noise's.
_REMEMBERED, _PRESUMED, _LEAST_LEAN = 200, 5, 0.1
_MOST_STREAMS = 256
# A fix is smoothed if its innovations change by this share of the variance that white noise gives.
_SMOOTH, _SMOOTH_ODDS = 0.15, 16.0  # and the log odds at which that is believed
_EXACT = 1e-6  # a squared change below which a reading has no noise to judge by
_UNRESOLVED = 3.0  # seconds for which gated readings are covered, while the bank looks for a cause


class Stream:
    """Tests the whitened innovations of one source's readings of one target."""

    def __init__(self, source: str, neighbour: str, size: int, smoothed: bool) -> None:
        self.source, self.neighbour = source, neighbour
        self._quick, self._slow, self._last = [0.0] * size, [0.0] * size, [0.0] * size
        self._power = 1.0
        self._usual, self._count = size * _QUICK / (2.0 - _QUICK), _PRESUMED  # quick mean's square
        self.smoothed, self._odds = smoothed, smoothed * _SMOOTH_ODDS  # that its stated error lasts
        self.gated_share = 0.0
        self.time = -math.inf
        self.gated_since: float | None = None
        self.shift = Shift()  # what its last gated reading asks of the pose

    def add(self, whitened: list[float], square: float, chance: float) -> bool:
        """Whether one innovation is too large, or the recent ones lean one way or are too wide.

        Under a loose bound, innovations are far smaller than it allows. So a lean is also measured
        against the stream's own past. A healthy stream leans with this ``chance``.
        """
        size = len(whitened)
        if not square < chi_square_limit(size, _ALARM):
            return True
        limit = chi_square_limit(size, chance)
        self._quick = [m + _QUICK * (z - m) for m, z in zip(self._quick, whitened, strict=True)]
        self._slow = [m + _SLOW * (z - m) for m, z in zip(self._slow, whitened, strict=True)]
        self._power += _SLOW * (square / size - self._power)
        count = round(size * (2.0 - _SLOW) / _SLOW)  # of the squares in that mean
        lean, white = math.hypot(*self._quick) ** 2, _QUICK / (2.0 - _QUICK)
        usual = min(max(self._usual / size, _LEAST_LEAN * white), white)
        self._count = min(self._count + 1, _REMEMBERED)
        self._usual += (lean - self._usual) / self._count
        return (
            lean > limit * usual
            or math.hypot(*self._slow) ** 2 > limit * _SLOW / (2.0 - _SLOW)
            or self._power * count > chi_square_limit(count, _ALARM)
        )

    @property
    def is_a_run(self) -> bool:
        """Whether its readings have failed the gate on more than one tick in a row."""
        return self.gated_since is not None and self.time > self.gated_since

    def is_smoothed(self, stated: list[float]) -> bool:
        """Whether the stated error lasts, given a further residual in units of that error."""
        change, self._last = math.dist(stated, self._last) ** 2 / 2.0, stated
        if change > _EXACT:
            odds = -0.5 * (len(stated) * math.log(_SMOOTH) + change * (1.0 / _SMOOTH - 1.0))
            self._odds = min(max(self._odds + max(odds, -4.0), 0.0), _SMOOTH_ODDS)
            self.smoothed = self._odds > 0.0 if self.smoothed else self._odds == _SMOOTH_ODDS
        return self.smoothed


class Monitor:
    """Times are in seconds. ``alarm`` is when a test last failed, or a source was first read."""

    def __init__(
        self, layout: Layout, gate: float, statuses: Statuses, smoothed: Collection[str]
    ) -> None:
        self._layout, self._gate, self.statuses = layout, gate, statuses
        self.streams: dict[str, Stream] = {}
        self.alarm, self._smoothed = -math.inf, smoothed
        self._tried: set[str] = set()

    def add(self, now: float, source: str, name: str, one: Innovation) -> Stream:
        """Take an innovation of the stream of this ``name``."""
        size, factor = len(one.residual), cholesky(one.covariance)
        key = f"{name} {size}"
        if key not in self.streams:
            if len(self.streams) >= _MOST_STREAMS:
                del self.streams[min(self.streams, key=lambda key: self.streams[key].time)]
            self.streams[key] = Stream(source, one.neighbour, size, name in self._smoothed)
        stream, status = self.streams[key], self.statuses.of(source)
        whitened = [math.inf] if factor is None else (invert_lower(factor) @ one.residual).tolist()
        square = math.hypot(*whitened) ** 2
        # A fix or a landmark that is wrong from the start is soon absorbed, and then looks right.
        untried = source not in self._tried and not one.neighbour
        share = min(max(now - stream.time, 1e-3), 1e3) / len(self.streams)
        power = min(max(round(math.log10(_FALSE_ALARMS * share)), _POWERS[0]), _POWERS[1])
        if (odd := stream.add(whitened, square, 10.0**power)) or untried:
            self.alarm = now
            self._tried.update([] if one.neighbour else [source])
        stream.time = status.time = now
        stream.gated_share += _SLOW * (one.gated - stream.gated_share)
        status.fused, status.gated = status.fused + (not one.gated), status.gated + one.gated
        status.innovation = tuple(one.residual.tolist())
        status.variance = tuple(one.covariance.diagonal().tolist())
        status.test_ratio = square / chi_square_limit(size, 1.0 - (one.gate or self._gate))
        if not one.gated:
            stream.gated_since = None
        elif stream.gated_since is not None or odd:
            stream.gated_since = stream.gated_since or now
            stream.shift = shift_of(one.residual, one.jacobian, one.angles, self._layout)
        return stream

    def unresolved(self, now: float) -> Iterator[Stream]:
        """The streams that have just begun to fail the gate by far."""
        for one in self.streams.values():
            if one.gated_since is not None and now - one.gated_since < _UNRESOLVED:
                yield one
