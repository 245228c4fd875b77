"""The error terms of each source. The filter, the filter bank and the pose fit all use these."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._linalg import Array
from ..models import AXES, YAW, Drift, Lag, Layout, Reading, RelativePose
from ..settings import FAR_BIAS, Settings
from ._correct import FIX, RANGE, SIGHTING, foreshortening, kind_of, lengths_of
from ._faults import ODOMETRY, WHEELS, Fault, Faults
from ._knowledge import Knowledge

RADIO = "range_bias"
DRIFT_SECONDS = 3600.0  # a sensor's calibration changes over about this time
FOR_EVER = 1e7  # seconds
# Seconds for which an error that wanders is taken to last. Readings show only how fast it changes,
# so a longer time gives a larger error. A fix's multipath lasts for as long as the street does.
_WANDER_SECONDS, _WANDER_OF_FIXES = 20.0, 100.0
_SLIP_SECONDS = 10.0
_SMOOTHED_SECONDS = 60.0  # a receiver's or a localizer's own filter leaves errors that last so long
# The wheels' direction and a camera's cannot be told apart without a fix of the heading, so a
# slight fault of either opens both.
_ANGLE = Fault("angle", ODOMETRY)
_NEW_MODE = 4.0  # a stated deviation that changes by this factor, as RTK's does, is a new sensor's
_MOST_STREAMS = 512


class Term(NamedTuple):
    """One number by which a source may be wrong: a Gauss-Markov process.

    Attributes:
        name: Unique within the robot.
        effect: How it enters a reading or a step, with the row or the axis in ``row``.
        faults: Those that raise its deviation to their size.
        std: Its deviation in a healthy source. With zero, a healthy source does not have it.
        seconds: Its correlation time.
        mean: Its value before anything is measured.
        common: The name of a process that neighbours may share with it.
        unit: For the effect ``noise``, what one of it adds to its row. With 0, the stated noise.
        held: The cooperative filter may have it as a state. The filter bank has them all.
    """

    name: str
    effect: str
    faults: tuple[Fault, ...] = ()
    std: float = 0.0
    seconds: float = FOR_EVER
    row: int = 0
    mean: float = 0.0
    common: str = ""
    held: bool = True
    unit: float = 0.0

    @property
    def is_constant(self) -> bool:
        """Whether it is one number to be learned, and not noise that wanders."""
        return self.seconds >= DRIFT_SECONDS

    def deviation(self, faults: Faults) -> float:
        """Its standard deviation, given these faults."""
        return max([self.std, *[faults.get(fault, 0.0) for fault in self.faults]])


class ReadingTerms(NamedTuple):
    """The errors of one stream, which is one source's readings of one target.

    Attributes:
        stream: Its name.
        white: The faults that multiply its stated noise.
        offset: The fault of its far end: the frame of a fix, a landmark or a neighbour.
        lasting: For each row, the stated noise as an error that lasts, if it does.
        scale: By what share its lengths are too long.
        turn: By how much its bearings are too large.
        added: The other errors, which add to it.
        beacon: The far end of a range, unless that is a neighbour that holds its own radio's bias.
    """

    stream: str
    white: tuple[Fault, ...]
    offset: Fault
    lasting: tuple[Term, ...] = ()
    scale: Term | None = None
    turn: Term | None = None
    added: tuple[Term, ...] = ()
    beacon: str = ""

    @property
    def all(self) -> list[Term]:
        """Its terms, but for the stated noise."""
        return [*filter(None, (self.scale, self.turn)), *self.added]

    @property
    def faults(self) -> list[Fault]:
        """All that it can have."""
        faults = [*self.white, self.offset, *[fault for term in self.all for fault in term.faults]]
        return list(dict.fromkeys(faults))

    @property
    def shifts(self) -> list[Fault]:
        """Those of them that would shift every reading alike."""
        return [fault for fault in self.faults if fault.is_shift]

    def noise_factor(self, faults: Faults) -> float:
        """By what factor its white noise exceeds the stated deviation."""
        return max([1.0, *[faults.get(one, 1.0) for one in self.white]])


class Terms:
    """The catalogue of error terms. Each is what is left once the parameters have been applied."""

    def __init__(self, settings: Settings, knowledge: Knowledge) -> None:
        self._settings, self._knowledge = settings, knowledge
        self._streams: dict[tuple[object, ...], tuple[ReadingTerms, float]] = {}
        self.smoothed: set[str] = set()  # fixes whose stated error has turned out to last
        self.without_radio: dict[str, None] = {}  # neighbours whose state has no radio's bias
        self.radio = self._systematic(RADIO, "row", Fault("range_bias", RANGE))
        self.odometry, self.wheels = self._of_odometry(ODOMETRY), self._of_odometry(WHEELS)

    def _systematic(self, name: str, effect: str, *faults: Fault, alias: str = "") -> Term:
        mean, std = self._knowledge.as_term(name, self._knowledge.prior(name))
        return Term(alias or name, effect, faults, std, DRIFT_SECONDS, mean=mean)

    def _of_odometry(self, turner: str) -> tuple[Term, ...]:
        """The terms of odometry whose turn comes from ``turner``."""

        def turn(name: str, effect: str, *kinds: str) -> Term:
            alias = name.replace(ODOMETRY, turner)
            return self._systematic(
                name, effect, *[Fault(kind, turner) for kind in kinds], alias=alias
            )

        slip, s = (Fault("slip", ODOMETRY),), self._settings
        positions = s.layout.positions
        gyro = turner == ODOMETRY and s.use_imu and s.imu_yaw_rate
        turn_slip = (Fault("turn_slip", turner), *(() if gyro else slip))  # what slips may turn too
        # In a fleet this term would dilute every joint bound, so there it waits for a fault.
        angle_std = self._knowledge.prior("odom_angle").std * (self._knowledge.sharers == 1)
        # No scale makes a turn of none, so this term acts on the turn that the other sensor gives.
        missed = Term(f"{turner}_turn_missed", "other_turn", (Fault("turn_missed", turner),))
        return (
            self._systematic("odom_scale", "scale", Fault("scale", ODOMETRY)),
            turn("odom_turn_scale", "turn_scale", "turn_scale", "turn_sign"),
            turn("odom_yaw_rate_bias", "turn_bias", "turn_bias"),
            self._systematic("odom_turn_loss", "turn_loss"),
            self._systematic("odom_delay", "delay", Fault("delay", ODOMETRY)),
            Term("odom_angle", "angle", (_ANGLE, Fault("mount", ODOMETRY)), angle_std),
            *[
                Term(
                    f"odom_slip {axis}",
                    "velocity",
                    (*slip, Fault("carried", ODOMETRY)),
                    0.0,
                    _SLIP_SECONDS,
                    row,
                )
                for row, axis in enumerate(AXES[:positions])
            ],
            Term(f"{turner}_turn_slip", "velocity", turn_slip, 0.0, _SLIP_SECONDS, -1),
            *_vector("odom_lever", "lever", Fault("lever", ODOMETRY), 2),
            *_vector("odom_axis_scale", "axis_scale", Fault("axis_scale", ODOMETRY), positions),
            *_vector("odom_tilt", "tilt", Fault("tilt", ODOMETRY), 2 * (positions == 3)),
            *([missed] if s.use_imu and s.imu_yaw_rate else []),
        )

    def of_reading(self, reading: Reading) -> ReadingTerms:
        """The terms of one of the robot's own readings."""
        key, kind = reading.origin.key if reading.origin else "", kind_of(reading)
        beacon = reading.origin.far_end if reading.origin and kind == RANGE else ""
        if reading.targets and beacon not in self.without_radio and self.radio.std:
            beacon = ""
        far = reading.landmark or " ".join(reading.targets)
        mark = (
            key,
            far,
            beacon,
            len(reading.value),
            getattr(reading.model, "axes", ()),
            key in self.smoothed,
        )
        std, (terms, usual) = float(reading.noise_root[0, 0]), self._streams.get(mark, (None, 0.0))
        if terms is None or not usual / _NEW_MODE <= abs(std) <= usual * _NEW_MODE:
            if len(self._streams) >= _MOST_STREAMS:
                del self._streams[next(iter(self._streams))]
            terms = self._declare(reading, key, far, beacon)
            self._streams[mark] = terms, abs(std)
        return terms

    def _declare(self, reading: Reading, key: str, far: str, beacon: str) -> ReadingTerms:
        kind, rows = kind_of(reading), len(reading.value)
        stream = f"{key} {far}".strip()
        owners = (key,) if kind == FIX else (key, kind)
        wanted = getattr(reading.origin, "terms", ())

        def faults(name: str, declared: str, *among: str) -> tuple[Fault, ...]:
            has = not wanted or declared in wanted
            return tuple([Fault(name, owner) for owner in among if has])

        axes = getattr(reading.model, "axes", AXES) if kind == FIX else range(rows)
        added = _of_rows("lasting", stream, axes, faults("lasting", "lasting", *owners))
        if kind == FIX:  # one that is off by a constant has an offset, and so needs no bias
            added = [term._replace(seconds=_WANDER_OF_FIXES) for term in added]
        else:
            added += _of_rows("bias", stream, axes, faults("bias", "bias", key))
        # Were these to follow each change of the stated noise, the filter would learn them from it.
        stds = np.sqrt(reading.covariance.diagonal()).tolist()
        added = [term._replace(unit=stds[term.row]) for term in added]
        if kind != FIX:
            drifts, names = faults("drift", "lasting", kind), getattr(reading.model, "axes", "r")
            added += [
                Term(
                    f"drift {kind} {names[row]}",
                    "noise",
                    drifts,
                    0.0,
                    _WANDER_SECONDS,
                    row,
                    unit=1.0,
                )
                for row in lengths_of(reading)
            ]
        if not reading.targets:
            added += [
                Term(f"delay {owner}", "delay", faults("delay", "delay", owner)) for owner in owners
            ]
            added += self._of_landmark(reading)
        added += self._of_mount(reading, owners[-1]) if not wanted or "yaw" in wanted else ()
        scale = turn = None
        if kind == RANGE:
            scale = self._systematic("range_scale", "scale", *faults("scale", "scale", RANGE))
            added += [self.radio, *([self._systematic(FAR_BIAS + beacon, "row")] if beacon else [])]
        elif kind == SIGHTING:
            if lengths_of(reading):
                scale = self._systematic("sighting_scale", "scale", *faults("scale", "scale", kind))
                added += [self._systematic(f"sighting_{one}", one) for one in _STRETCHES]
            if self._settings.layout.yaw:
                angle = faults("angle", "yaw", ODOMETRY) + faults("mount", "yaw", kind)
                turn = self._systematic("sighting_bearing_bias", "turn", *angle)
        return ReadingTerms(
            stream,
            faults("white", "white", *owners),
            Fault("offset", far or key),
            self._lasting(reading, stream, axes),
            scale,
            turn,
            tuple([term for term in added if term.std or term.faults]),
            beacon,
        )

    def _lasting(self, reading: Reading, stream: str, axes: Sequence[object]) -> tuple[Term, ...]:
        s, origin, kind = self._settings, reading.origin, kind_of(reading)
        gnss = bool(origin and origin.is_gnss)
        if origin and origin.correlation_time >= 0.0:
            seconds = origin.correlation_time
        elif kind == FIX:
            seconds = s.gnss_correlation_time if gnss else s.pose_correlation_time
        else:
            seconds = s.range_correlation_time if kind == RANGE else s.sighting_correlation_time
        if stream in self.smoothed:
            seconds = max(seconds, _SMOOTHED_SECONDS)
        # A common part and a private part, each as large as the whole, cover any mixture.
        shared = gnss and self._knowledge.sharers > 1
        # A fix's error can last far longer than odometry can bridge, so it is a state: counting it
        # many times over as noise would leave the pose worse than the fix.
        term = Term("", "noise", (), math.sqrt(1 + shared), seconds, held=kind == FIX)
        return tuple(
            term._replace(name=f"{stream} {axis}", row=row, common=f"gnss {axis}" * shared)
            for row, axis in enumerate(axes if seconds else ())
        )

    def _of_mount(self, reading: Reading, sensor: str) -> Iterator[Term]:
        """The errors of the sensor's position on the robot, and of its roll and pitch."""
        if self._settings.layout.yaw and lengths_of(reading) and not reading.targets:
            yield from _vector(f"lever {sensor}", "lever", Fault("lever", sensor), 2)
        if isinstance(reading.model, RelativePose) and reading.model.axes[:3] == AXES[:3]:
            yield from _vector(f"tilt {sensor}", "tilt", Fault("tilt", sensor), 2)

    def _of_landmark(self, reading: Reading) -> Iterator[Term]:
        """The error of its surveyed place. Every robot has the same, so none may count it alone."""
        name, layout = reading.landmark, self._settings.layout
        stds = self._settings.std_of_landmark(name) if name else ()
        turned = isinstance(reading.model, RelativePose) and reading.model.angles
        for axis, std in enumerate(stds):
            if axis < layout.positions or (AXES[axis] == "yaw" and turned):
                shared = std * math.sqrt(self._knowledge.sharers)
                yield Term(f"landmark {name} {AXES[axis]}", "landmark", (), shared, row=axis)


_STRETCHES = "range_bias", "depth"


def _vector(name: str, effect: str, fault: Fault, count: int) -> list[Term]:
    """A constant for each of the first ``count`` axes, which only this fault gives a source."""
    return [Term(f"{name} {AXES[row]}", effect, (fault,), row=row) for row in range(count)]


def _of_rows(kind: str, stream: str, axes: Sequence[object], by: tuple[Fault, ...]) -> list[Term]:
    seconds = _WANDER_SECONDS if kind == "lasting" else FOR_EVER
    return [
        Term(f"{kind} {stream} {axis}", "noise", by, 0.0, seconds, row)
        for row, axis in enumerate(axes)
    ]


@lru_cache(maxsize=256)
def of_neighbours_reading(key: str, neighbour: str, rows: int) -> ReadingTerms:
    """The terms of a neighbour's sighting of this robot, once that has applied its calibration."""
    added = [
        term._replace(held=False)
        for kind in ("lasting", "bias")
        for term in _of_rows(kind, key, range(rows), (Fault(kind, key),))
    ]
    return ReadingTerms(key, (Fault("white", key),), Fault("offset", neighbour), added=tuple(added))


def effects(
    terms: Sequence[Term], reading: Reading, layout: Layout, state: Array, drift: Drift | None
) -> tuple[Array, Array]:
    """How terms enter a reading: as ``(direct + C @ moved) @ values``, for its Jacobian C."""
    direct, moved = np.zeros((len(reading.value), len(terms))), np.zeros((layout.size, len(terms)))
    for column, term in enumerate(terms):
        if term.unit:
            direct[term.row, column] = term.unit
        elif term.effect == "noise":
            direct[:, column] = reading.noise_root[:, term.row]
        elif term.effect == "row":
            direct[0, column] = 1.0
        elif term.effect in ("delay", "lever"):
            moved[:, column] = pose_effect(term, layout, state, drift, reading.lag)
        elif term.effect == "tilt":  # what is seen turns about this axis
            direct[:3, column] = np.cross(np.eye(3)[term.row], reading.value[:3])
        elif term.effect == "landmark":
            if term.row < layout.positions:
                moved[term.row, column] = -1.0
            else:
                direct[-1, column] = 1.0
        else:
            rows = lengths_of(reading)
            distance = math.hypot(*reading.value[rows].tolist()) or math.inf
            depth = term.effect == "depth"
            stretch = math.log(foreshortening(reading)) if depth else 1.0 / distance
            direct[rows, column] = stretch * reading.value[rows]
    return direct, moved


def pose_effect(
    term: Term, layout: Layout, state: Array, drift: Drift | None, lag: Lag | None = None
) -> Array | None:
    """The change of the pose that would look like one unit of this term, if there is one."""
    if term.effect == "delay":
        return -_rates(layout, state, drift)
    change = np.zeros(layout.size)
    if term.effect == "lever":  # as if the robot were that much further along its own axis
        yaw = float(state[layout.positions]) + term.row * math.pi / 2.0
        yaw += lag.step[YAW] if lag else 0.0
        change[:2] = math.cos(yaw), math.sin(yaw)
    elif term.effect in ("turn", "angle"):
        change[-1] = -1.0 if term.effect == "turn" else 1.0
    return change if change.any() else None


def _rates(layout: Layout, state: Array, drift: Drift | None) -> Array:
    """How fast the state changes."""
    rates = np.zeros(layout.size)
    if layout.velocities:
        rates[: layout.positions] = state[layout.positions : layout.size]
    elif layout.yaw and drift is not None:
        (x, y, z, turn), yaw = drift.velocity, float(state[layout.positions])
        c, s = math.cos(yaw), math.sin(yaw)
        rates[:] = np.array([c * x - s * y, s * x + c * y, z, turn])[list(layout.axes)]
    return rates
