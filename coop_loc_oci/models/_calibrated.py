"""A measurement model with a sensor's systematic errors, which the observer's state holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .._errors import InputError
from ._geometry import YAW, Pose
from ._measurement import MeasurementModel, PoseModel, Row
from ._state import Prediction


class Offset(NamedTuple):
    """``factor`` times this ``entry`` of the observer's state adds to this ``row`` of a reading."""

    row: int
    entry: int
    factor: float = 1.0


@dataclass(frozen=True)
class Calibrated(PoseModel):
    """``model``, as read by a sensor with errors. Entries count from the start of the state.

    Attributes:
        model: What a perfect sensor would measure.
        scale: The entry that holds by what share the sensor's lengths are too long.
        turn: The entry that holds by how much its bearings are too large.
        offsets: Errors that add to the reading.
        far_radio: The bias of the target's radio adds to the reading too.
        inflation: How many times the reading's covariance counts its error, because other
            readings share that error. The gate counts it once.
    """

    model: MeasurementModel
    scale: int | None = None
    turn: int | None = None
    offsets: tuple[Offset, ...] = ()
    far_radio: bool = False
    inflation: float = 1.0

    @property
    def angles(self) -> tuple[int, ...]:
        """The entries of the reading that are angles."""
        return self.model.angles

    @property
    def entries(self) -> list[int]:
        """The entries of the observer's state that the reading depends on, beyond its pose."""
        named = [entry for entry in (self.scale, self.turn) if entry is not None]
        return named + [one.entry for one in self.offsets]

    def renumbered(self, places: Mapping[int, int]) -> "Calibrated":
        """The same model for a state in which each of its `entries` is at a new place."""
        scale, turn = (None if at is None else places[at] for at in (self.scale, self.turn))
        offsets = tuple([Offset(row, places[at], factor) for row, at, factor in self.offsets])
        return Calibrated(self.model, scale, turn, offsets, self.far_radio, self.inflation)

    def rows(self, poses: Sequence[Pose], robots: Sequence[Prediction]) -> list[Row]:
        """The expected reading if the ``robots`` were at these poses."""
        state, layout = robots[0].state.tolist(), robots[0].layout
        first, scale, turn = layout.size, self.scale, self.turn
        for entry in self.entries:
            if not first <= entry < len(state):
                raise InputError(f"the state has no calibration at entry {entry}", "shape")
        if not isinstance(self.model, PoseModel):
            raise InputError("only a reading of poses can be calibrated", "shape")
        if turn is not None:  # bearings that are too large read as if the robot had turned back
            if not layout.yaw:
                raise InputError("a bearing's bias needs a yaw in the state", "shape")
            x, y, z, yaw = poses[0]
            poses = [(x, y, z, yaw - state[turn]), *poses[1:]]
        values, slopes, terms, angles = [], [], [], self.model.angles
        for at, (value, by_pose, _) in enumerate(self.model.rows(poses, robots)):
            by_entry = []
            if scale is not None and at not in angles:
                gain = 1.0 + state[scale]
                by_entry.append((0, scale, value))
                value *= gain
                by_pose = [(gain * x, gain * y, gain * z, gain * yaw) for x, y, z, yaw in by_pose]
            if turn is not None:
                by_entry.append((0, turn, -by_pose[0][YAW]))
            values.append(value)
            slopes.append(by_pose)
            terms.append(by_entry)
        for row, entry, factor in self.offsets:
            if not 0 <= row < len(values):
                raise InputError(f"the reading has no row {row}", "shape")
            values[row] += factor * state[entry]
            terms[row].append((0, entry, factor))
        if self.far_radio:
            if len(robots) != 2 or not robots[1].layout.radio:
                raise InputError("the target does not estimate its radio's bias", "no_radio")
            values[0] += float(robots[1].state[robots[1].layout.size])
            terms[0].append((1, robots[1].layout.size, 1.0))
        return list(map(Row, values, slopes, terms))
