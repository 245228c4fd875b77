"""Test whether each stream's innovations are white, and raise an alarm if they are not."""

import math

import numpy as np

from .._linalg import Array, cholesky, invert_lower
from ..calibration import Faults, Inputs, Odometry
from ..filter import Innovation
from ..models import Absolute
from ..settings import Settings
from ._decision import Fused
from ._history import Tick
from ._innovation import chi_square_limit
from ._status import Statuses

_ALARM = 1e-5  # the chance that one healthy reading is too large, or that many are too wide
# A test of the mean fails on healthy readings about this often a second, over all streams. So a
# robot with few readings reacts to less evidence. The chance for one reading is a power of ten.
_FALSE_ALARMS, _POWERS = 1e-3, (-5, -3)
_QUICK, _SLOW = 0.3, 0.05  # the weight of the newest reading in the two running means
# A stream's usual bias is the mean over so many readings, of which the first are presumed white. It
# is never taken as under this share of white noise's.
_REMEMBERED, _PRESUMED, _LEAST_BIAS = 200, 5, 0.1
_MOST_STREAMS = 256
# A fix is smoothed if its innovations change by this share of the variance that white noise gives.
_SMOOTH, _SMOOTH_ODDS = 0.15, 16.0  # and the log odds at which that is believed
_EXACT = 1e-6  # a squared change below which a reading has no noise to judge by
_RECENT = 3.0  # seconds for which a stream's last reading counts


class Stream:
    """Tests the whitened innovations of one source's readings of one target."""

    def __init__(self, source: str, size: int, smoothed: bool) -> None:
        self.source = source
        self._quick, self._slow, self._last = [0.0] * size, [0.0] * size, [0.0] * size
        self._power = 1.0
        self._usual, self._count = size * _QUICK / (2.0 - _QUICK), _PRESUMED  # quick mean's square
        self.smoothed, self._odds = smoothed, smoothed * _SMOOTH_ODDS  # that its stated error lasts
        self.time = -math.inf
        self.gated_since: float | None = None

    def add(self, whitened: list[float], square: float, chance: float) -> bool:
        """Whether one innovation is too large, or the recent ones are biased or too wide.

        Under a loose bound, innovations are far smaller than it allows. So a bias is also measured
        against the stream's own past. A healthy stream seems biased with this ``chance``.
        """
        size = len(whitened)
        if not square < chi_square_limit(size, _ALARM):
            return True
        limit = chi_square_limit(size, chance)
        self._quick = [m + _QUICK * (z - m) for m, z in zip(self._quick, whitened, strict=True)]
        self._slow = [m + _SLOW * (z - m) for m, z in zip(self._slow, whitened, strict=True)]
        self._power += _SLOW * (square / size - self._power)
        count = round(size * (2.0 - _SLOW) / _SLOW)  # of the squares in that mean
        bias, white = math.hypot(*self._quick) ** 2, _QUICK / (2.0 - _QUICK)
        usual = min(max(self._usual / size, _LEAST_BIAS * white), white)
        self._count = min(self._count + 1, _REMEMBERED)
        self._usual += (bias - self._usual) / self._count
        return (
            bias > limit * usual
            or math.hypot(*self._slow) ** 2 > limit * _SLOW / (2.0 - _SLOW)
            or self._power * count > chi_square_limit(count, _ALARM)
        )

    def is_smoothed(self, stated: list[float]) -> bool:
        """Whether the stated error lasts, given a further residual in units of that error."""
        change, self._last = math.dist(stated, self._last) ** 2 / 2.0, stated
        if change > _EXACT:
            odds = -0.5 * (len(stated) * math.log(_SMOOTH) + change * (1.0 / _SMOOTH - 1.0))
            self._odds = min(max(self._odds + max(odds, -4.0), 0.0), _SMOOTH_ODDS)
            self.smoothed = self._odds > 0.0 if self.smoothed else self._odds == _SMOOTH_ODDS
        return self.smoothed


class Monitor:
    """Test the filter's innovations, to wake the filter bank. Times are in seconds.

    Attributes:
        alarm: When a test last failed.
        streams: The test of each stream, by its name and its size.
    """

    def __init__(self, settings: Settings, statuses: Statuses, smoothed: set[str]) -> None:
        self._gate, self._statuses, self._smoothed = settings.gate, statuses, smoothed
        self.streams: dict[str, Stream] = {}
        self.alarm, self._tried = -math.inf, set[str]()

    def test(self, tick: Tick, fused: Fused, faults: Faults) -> Array | float:
        """Take a tick. Gives what to add to the bound, if a fix has turned out to be smoothed."""
        inputs, widening = tick.inputs, list[Array | float]()
        if not inputs.is_other_faulty(faults):
            self._compare_turns(inputs)
        for number in fused.withheld:
            self._statuses.of(tick.sources[number]).withheld += 1
        for tested in fused.update._innovations:
            if (number := tested.number) < 0:
                source = f"{tested.neighbour}/bound"
                self._add(inputs.time, source, source, tested)
                continue
            stream = self._add(
                inputs.time, tick.sources[number], inputs.terms[number].stream, tested
            )
            if isinstance(inputs.readings[number].model, Absolute):
                widening.append(self._test_smoothing(stream, inputs, tested))
        return sum(widening)

    def _compare_turns(self, inputs: Inputs) -> None:
        gyro, wheels = inputs.step.motion, inputs.wheels and inputs.wheels.motion
        if isinstance(gyro, Odometry) and isinstance(wheels, Odometry):
            variance = (gyro.noise_root[-1:] ** 2 + wheels.noise_root[-1:] ** 2).sum() + 1e-12
            residual, nothing = (gyro.step - wheels.step)[-1:], np.zeros((1, 0))
            tested = Innovation("", 0, residual, np.array([[variance]]), nothing, (0,), False)
            self._add(inputs.time, "imu", "turn", tested)

    def _test_smoothing(self, stream: Stream, inputs: Inputs, tested: Innovation) -> Array | float:
        """Find out whether a fix's stated error lasts. If so, the filter has averaged it away."""
        root, terms = inputs.readings[tested.number].noise_root, inputs.terms[tested.number]
        before = terms.stream in self._smoothed
        if terms.lasting and not before:  # the parameters say so already
            return 0.0
        if not stream.is_smoothed((invert_lower(root) @ tested.residual).tolist()):
            self._smoothed.discard(terms.stream)
        elif not before:
            self._smoothed.add(terms.stream)
            spread: Array = np.linalg.pinv(tested.jacobian, 0.1) @ root
            return spread @ spread.T
        return 0.0

    def _add(self, now: float, source: str, name: str, tested: Innovation) -> Stream:
        size, factor = len(tested.residual), cholesky(tested.covariance)
        key = f"{name} {size}"
        if key not in self.streams:
            if len(self.streams) >= _MOST_STREAMS:
                del self.streams[min(self.streams, key=lambda key: self.streams[key].time)]
            self.streams[key] = Stream(source, size, name in self._smoothed)
        stream, status = self.streams[key], self._statuses.of(source)
        whitened = (
            [math.inf] if factor is None else (invert_lower(factor) @ tested.residual).tolist()
        )
        square = math.hypot(*whitened) ** 2
        share = min(max(now - stream.time, 1e-3), 1e3) / len(self.streams)
        power = min(max(round(math.log10(_FALSE_ALARMS * share)), _POWERS[0]), _POWERS[1])
        # A fix or a landmark that is wrong from the start is soon absorbed, and then looks right.
        is_new = not tested.neighbour and source not in self._tried
        if (odd := stream.add(whitened, square, 10.0**power)) or is_new:
            self.alarm = now
            self._tried.update([source] if is_new else [])
        stream.time = status.time = now
        status.fused, status.gated = status.fused + (not tested.gated), status.gated + tested.gated
        status.innovation = tuple(tested.residual.tolist())
        status.variance = tuple(tested.covariance.diagonal().tolist())
        status.test_ratio = square / chi_square_limit(size, 1.0 - (tested.gate or self._gate))
        if not tested.gated:
            stream.gated_since = None
        elif odd:
            stream.gated_since = stream.gated_since or now
        return stream

    def runs(self, now: float) -> list[float]:
        """When each run of gated readings began, of those that are still going on."""
        return [
            stream.gated_since
            for stream in self.streams.values()
            if stream.gated_since is not None and stream.gated_since < stream.time > now - _RECENT
        ]
