"""The filter's life on a robot: find a first pose, run, doubt it, and start again if it is lost."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..calibration import (
    Calibration,
    Inputs,
    Step,
    distrusts_gyro,
    extrapolated,
    of_neighbours_reading,
)
from ..filter import Message, Note, TickInput, Update, locate, note_of, robot_label, without
from ..models import MotionModel, Prediction, Reading
from ..recovery import (
    WIDEST_TURN,
    Checkpoint,
    Found,
    Integrity,
    Peers,
    Rendezvous,
    Restart,
    Search,
    State,
    Status,
    Window,
)
from ..sensors import Motions
from ..settings import Settings
from ._filter import PoseFilter
from ._health import Health
from ._maps import REAL, Formation, Link, name_of, new_map, other_datums

_LATCHED_STD = 0.25  # metres and radians; AMCL publishes anew only after moving about this far
_ORIGIN_STD = 1e-3  # of the pose at which a robot founds a map, which is exact by definition
_OWN_MAP = 5.0  # seconds for which a reading of the map shows that the robot has such a source
_NO_HEADING = 1.0  # radians; a filter that starts with a wider yaw cannot be linearized
# A pose that was found in readings is no evidence against their sources. The filter bank therefore
# starts from it with so much more deviation, in metres and radians.
_UNPROVEN = 3.0, 1.0


class Estimator:
    """Has the two steps of `RobotFilter`, which give None while the robot has no estimate.

    ``again`` says that ``initial_pose`` has served before, so neighbours may hold its error.
    """

    def __init__(
        self, settings: Settings, health: Health, calibration: Calibration, *, again: bool = False
    ) -> None:
        self._settings, self._health, self._calibration = settings, health, calibration
        self.filter: PoseFilter | None = None
        self.map = REAL
        self.statuses: dict[str, Status] = {}
        self._peers, self._corrector = Peers(), calibration.new_corrector()
        self._inputs: Inputs | None = None
        self._sources: Sequence[str] = ()
        self._withheld: list[int] = []
        self._frozen: set[int] = set()
        self._forget_readings()
        if settings.initial_pose:
            state, spread = np.array(settings.initial_pose), np.diag(settings.initial_std) ** 2
            self.start(state, spread, independent=settings.initial_independent and not again)

    def _forget_readings(self) -> None:
        self._window = Window(self._settings)
        self._enter(self.map)

    def _enter(self, number: int) -> None:
        """Begin to watch a new pose, in the map of this number."""
        s, self.map, self._window.map = self._settings, number, number
        self._search, self._formation = Search(s, self._window), Formation()
        self._rendezvous = Rendezvous(s, self._window)
        # A new filter does not know that its error is mostly the neighbour's. Fusing this tells it.
        self._link: Link | None = None
        self._integrity = Integrity(
            s, self._health, self._calibration, self._window, self._peers, self.statuses
        )
        self._unoriented_at: Sequence[float] | None = None  # where on its path it knew its place
        self._unproven = False

    def start(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """Begin a new incarnation in the real map, for which no earlier reading counts."""
        self.map = REAL
        self.resume(pose, covariance, independent=independent)

    def resume(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """The same, in the map that the robot is in."""
        self._forget_readings()
        self._new_filter(pose, covariance, independent=independent)
        layout = self._settings.layout
        if layout.yaw and covariance[-1, -1] > _NO_HEADING**2:
            self._unoriented_at, count = self._window.pose, layout.positions
            self._window.keep(pose[:count], covariance[:count, :count])

    def _start_found(self, pose: Array, covariance: Array) -> None:
        self.resume(pose, covariance)
        self._unproven = True

    def _new_filter(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """Velocities that are left out start from zero, unknown."""
        s = self._settings
        missing = s.layout.size - len(pose)
        start = Checkpoint(
            s.layout.wrapped(np.append(pose, np.zeros(missing))),
            block_diag(covariance, s.max_speed**2 * np.eye(missing)),
        )
        self.filter = PoseFilter(s, self._calibration, start, independent=independent)

    def relabel(self) -> None:
        """Keep the estimate under a new incarnation, because the ticks' numbers start over."""
        self._peers, self._corrector = Peers(), self._calibration.new_corrector()
        if self.filter is None:
            self._forget_readings()
        else:
            self.resume(self.filter.state, self.filter.bound + self.cover())

    def start_from_latched(self, reading: Reading) -> None:
        """Begin from a fix of unknown age, if it gives the whole pose."""
        layout = self._settings.layout
        blank = Prediction(np.zeros(layout.size), layout)
        if found := locate(self._settings.name, blank, [reading], ()):
            pose, covariance = found
            self.start(pose, covariance + _LATCHED_STD**2 * np.eye(len(pose)))

    @property
    def state(self) -> State:
        """What the robot makes of its estimate."""
        if self.filter is None:
            return State.WAITING
        return self._integrity.state if self._unoriented_at is None else State.LOST

    @property
    def reason(self) -> str:
        """Why it is not tracking."""
        if self.filter is None:
            return f"waiting for an initial pose: {self._search.missing}"
        if self._unoriented_at is not None:
            return f"lost, with no heading: {self._search.missing}"
        return f"{self.state.value.replace('_', ' ')}: {self._integrity.reason}"

    @property
    def uses_gyro(self) -> bool:
        """Whether the gyro's turn is followed, and not the wheels'."""
        return not distrusts_gyro(self._calibration.faults)

    def cover(self) -> Array:
        """What to add to the filter's bound for publishing."""
        if self._unoriented_at is None:
            return self._integrity.cover
        # It has driven so far, and is about to drive a period more, in no known direction.
        drift, count = self._inputs and self._inputs.drift, self._settings.layout.positions
        ahead = math.hypot(*drift.velocity[:2]) * self._settings.period if drift else 0.0
        driven = math.dist(self._window.pose[:2], self._unoriented_at[:2]) + ahead
        return np.diag([2.0 * driven**2] * 2 + [0.0] * (count - 2) + [_NO_HEADING**2])

    def extrapolation(self, cover: Array) -> Callable[[MotionModel, float], tuple[Array, Array]]:
        """What carries the published estimate along a further raw motion of so many seconds."""
        assert self.filter is not None
        (state, bound, terms), faults = self.filter.checkpoint, self._calibration.faults
        bound, last = bound + np.pad(cover, (0, len(state) - len(cover))), self._inputs

        def carry(motion: MotionModel, seconds: float) -> tuple[Array, Array]:
            step = last.followed.continued(motion, seconds) if last else Step(motion, seconds)
            return extrapolated(state, bound, terms, step, faults)

        return carry

    def predict(
        self, tick: int, raw: TickInput, both: Motions | None, sources: Sequence[str], note: Note
    ) -> Message | None:
        """The message for this tick, if the robot has a pose, with its standing in the ``note``."""
        s = self._settings
        if self.filter is None and s.start_anywhere:
            self.map, size = new_map(s.name, tick * s.period), len(s.layout.axes)
            self.resume(np.zeros(size), _ORIGIN_STD**2 * np.eye(size))
        self._inputs = inputs = self._corrector.correct(tick, raw, both)
        self._sources, oriented = sources, self._unoriented_at is None
        motion = self._calibration.corrected_motion(raw.motion, proven=True)
        self._window.advance(inputs, motion, self._checkpoint(), self._calibration.faults)
        self._frozen = self._integrity.screen(inputs, sources)
        if self.filter is None:
            return None
        withholds = self._integrity.withholds
        self._withheld = [
            n
            for n, one in enumerate(inputs.terms)
            if not oriented
            or n in self._frozen
            or withholds(one)
            or (self.map and not inputs.readings[n].targets)
        ]
        # Sightings of robots still go out: the one that is seen may be the one that is lost.
        kept_home = [n for n in self._withheld if not (oriented and inputs.readings[n].targets)]
        note = self._integrity.annotated(note)
        note = note._replace(
            doubting=note.doubting or not oriented,
            datum=(s.datum[0], s.datum[1]) if s.datum else None,
        )
        links = self._link.readings(inputs.time, self._window.pose) if self._link else []
        message = self.filter.predict(tick, inputs, note, kept_home, links)
        return replace(message, _map=self.map) if self.map else message

    def _checkpoint(self) -> Checkpoint | None:
        """From where the filter bank would replay this tick."""
        if self.filter is None or not self._unproven:
            return self.filter.checkpoint if self.filter else None
        layout, (state, bound, terms), self._unproven = (
            self._settings.layout,
            self.filter.checkpoint,
            False,
        )
        spread = [_UNPROVEN[0]] * layout.positions + [_UNPROVEN[1]] * layout.yaw
        return Checkpoint(
            state, bound + np.diag(np.pad(spread, (0, len(state) - len(spread))) ** 2), terms
        )

    def update(self, messages: Sequence[Message]) -> Update | None:
        """Fuse the tick, or look in it for a pose."""
        assert self._inputs is not None
        messages = () if self._settings.method == "alone" else messages
        apart = other_datums(self._settings.datum, messages)
        self._peers.note_datums(apart, self._inputs.time)
        strangers = {one.name for one in messages if one._map != self.map} | apart.keys()
        messages = [one for one in messages if one.name not in apart]
        ours = [one for one in messages if one.name not in strangers]
        for name in self._peers.hear(ours, self._inputs.time):
            self._integrity.forget(name)
        self._window.hear(self._sources, messages, self._frozen)
        doubting = {one.name for one in messages if (note_of(one) or Note()).doubting}
        if self.filter is None or self._unoriented_at is not None:
            update = self._look_for_a_pose(self._inputs, ours, doubting)
        else:
            update = self._track(self.filter, self._inputs, ours, doubting, strangers)
        if self.map and update and self._merge(self._inputs, messages, doubting):
            return self._restated(update)
        if self.map and update:
            self._formation.add(self._inputs.time, self._window.pose, update)
        return update

    def _merge(self, inputs: Inputs, messages: Sequence[Message], doubting: set[str]) -> bool:
        """Move to the most senior map that readings reach, if they give the whole pose in it."""
        window, old = self._window, self.map
        sure = [one for one in messages if one.name not in doubting]
        for number in sorted({REAL} | {one._map for one in sure if one._map < old}):
            window.map = number
            found = self._find_in_map(inputs, [one for one in sure if one._map == number], doubting)
            window.map = old
            if found is not None:
                assert self.filter is not None
                pose, covariance, link = found
                jump = math.dist(pose[:2], self.filter.state[:2])
                text = f"moved from the map {name_of(old)} to {name_of(number)}, by {jump:.2f} m"
                self._health.report("map_changes", text)
                self._calibration.faults, self._peers = {}, Peers()
                window.forget_checkpoints()  # its readings of yet other maps still hold
                self._enter(number)
                self._new_filter(pose, covariance)
                self._unproven, self._link = True, link
                return True
        return False

    def _find_in_map(
        self, inputs: Inputs, theirs: Sequence[Message], doubting: set[str]
    ) -> tuple[Array, Array, Link | None] | None:
        """A pose in the window's map, in which these neighbours are, and the link that gave it."""
        s, window, faults = self._settings, self._window, self._calibration.faults
        if located := self._locate(inputs, theirs, self._readings(inputs)):
            return *located, None
        names = [one.name for one in theirs]
        moving = [one.name for one in theirs if s.layout.yaw and one.prediction.layout.yaw]
        links = list(self._formation.links(names)) or [
            Link(name, inputs.time, window.pose, relative)
            for name, relative in self._rendezvous.attempt(moving, faults).items()
        ]
        for link in links:
            if located := self._locate(inputs, theirs, link.readings(inputs.time, window.pose)):
                return *located, link
        # A fit to several neighbours, or to the map itself, may succeed where each alone fails.
        found = self._search.attempt(doubting | set(moving if len(names) == 1 else ()), faults)
        if found and found.oriented and found.covariance[-1, -1] * s.layout.yaw < WIDEST_TURN**2:
            return found.pose, found.covariance, None
        return None

    def _readings(self, inputs: Inputs) -> list[Reading]:
        readings = map(self._calibration.with_all_errors, inputs.readings, inputs.terms)
        return [one for one in readings if one.targets or self._window.map == REAL]

    def _locate(
        self, inputs: Inputs, sure: Sequence[Message], readings: Sequence[Reading]
    ) -> tuple[Array, Array] | None:
        """A pose in the window's map, from one reading of this tick."""
        s = self._settings
        # A robot with fixes of its own does not take a neighbour's map before it has tried them.
        if any(not one.neighbour for _, one in self._window.readings(inputs.time - _OWN_MAP)):
            sure = ()
        blank = Prediction(np.zeros(s.layout.size), s.layout, inputs.drift)
        return locate(s.name, blank, readings, sure, relative=self.map != REAL)

    def _look_for_a_pose(
        self, inputs: Inputs, messages: Sequence[Message], doubting: set[str]
    ) -> Update | None:
        """A tick with no pose or no heading. Its readings go to the search, and not the filter."""
        update = self.filter.update((), self._withheld) if self.filter else None
        sure = [one for one in messages if one.name not in doubting]
        if located := self._locate(inputs, sure, self._readings(inputs)):
            found: Found | None = Found(*located, oriented=True)
        else:
            found = self._search.attempt(doubting, self._calibration.faults)
        if found and found.oriented:
            self._start_found(found.pose, found.covariance)
        elif found and self.filter is not None:
            self._new_filter(found.pose, found.covariance)
            self._unoriented_at = self._window.pose
        return update and self._restated(update)

    def _track(
        self,
        robot: PoseFilter,
        inputs: Inputs,
        messages: Sequence[Message],
        doubting: set[str],
        strangers: set[str],
    ) -> Update:
        s, integrity = self._settings, self._integrity
        ignored = doubting if s.recover_after and s.gate < 1.0 else set()
        dropped = dict.fromkeys(self._withheld, "gated")
        for number, reading in enumerate(
            inputs.readings if ignored or strangers or self.map else ()
        ):
            if not ignored.isdisjoint(reading.targets):
                dropped[number] = "target_in_doubt"
            elif not strangers.isdisjoint(reading.targets) or (self.map and not reading.targets):
                dropped[number] = "other_map"
        update = robot.update([self._usable(m) for m in messages if m.name not in ignored], dropped)
        update.dropped.update(dropped)
        self._link = self._link if self._link and self._link.name not in update.tracked else None
        if s.gate >= 1.0:
            self._calibration.review(inputs.time, undisputed=True)
            return update
        restart = integrity.review(inputs, self._sources, update, dropped, robot.checkpoint)
        self._calibration.review(inputs.time, undisputed=integrity.undisputed)
        if restart is None:
            return update
        self._restart(restart, update.state)
        return self._restated(update)

    def _usable(self, message: Message) -> Message:
        """A neighbour's message, less its sightings of this robot if those are to be left out."""
        terms = of_neighbours_reading(f"{message.name}/bound", message.name, 1)
        if not self._integrity.withholds(terms):
            return message
        me = robot_label(self._settings.name)
        return without(message, {one.number for one in message._sightings if me in one.targets})

    def _restart(self, restart: Restart, old: Array) -> None:
        if not restart.recovery:
            self.filter = PoseFilter(self._settings, self._calibration, restart.checkpoint)
            return
        pose, covariance, _ = restart.checkpoint
        count = self._settings.layout.positions
        distance = math.dist(pose[:count], old[:count])
        self._health.report(
            "recoveries", f"{self._integrity.reason}; recovering at a pose {distance:.2f} m away"
        )
        self._start_found(pose, covariance)

    def _restated(self, update: Update) -> Update:
        assert self.filter is not None
        return replace(update, state=self.filter.state, bound=self.filter.bound)
