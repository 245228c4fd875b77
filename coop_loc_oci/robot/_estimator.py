"""The filter's life on a robot: find a first pose, run, doubt it, and start again if it is lost."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from .._linalg import Array
from ..calibration import Calibration
from ..filter import (
    Message,
    Note,
    RobotFilter,
    Sighting,
    TickInput,
    Update,
    Witness,
    annotate,
    label_readings,
    locate,
    misfit,
    note_of,
    pending_sightings,
    with_note,
    withhold,
    without,
)
from ..models import AXES, Absolute, Prediction, Reading
from ..recovery import (
    Answer,
    Clerk,
    Finder,
    Judge,
    Key,
    Roughness,
    State,
    Testimony,
    Window,
    key_of,
)
from ..settings import Settings
from ._health import Health

_LATCHED_STD = 0.25  # metres and radians; AMCL publishes anew only after moving about this far
_NO_HEADING = 1.0  # radians; a filter that starts with a wider yaw cannot be linearized
_PROBATION = 10.0  # seconds for which a pose taken from neighbours falls if they doubt theirs


class Estimator:
    """Has the two steps of `RobotFilter`, which give None while the robot has no estimate.

    ``again`` says that ``initial_pose`` has served before, so neighbours may hold its error.
    """

    def __init__(
        self, settings: Settings, health: Health, calibration: Calibration, *, again: bool = False
    ) -> None:
        self._calibration = calibration
        self._settings, self._health = settings, health
        self.filter: RobotFilter | None = None
        self._clerk, self._roughness = Clerk(settings.name), Roughness()
        self._topics: Sequence[str] = ()
        self._readings: Sequence[Reading] = ()
        self._forget_readings()
        if settings.initial_pose:
            state, spread = np.array(settings.initial_pose), np.diag(settings.initial_std) ** 2
            self.start(state, spread, independent=settings.initial_independent and not again)

    def _forget_readings(self) -> None:
        self._window = Window(self._settings.layout)
        self._judge = Judge(self._settings, self._health, self._window, self._roughness)
        self._finder = Finder(self._settings, self._window)
        self._unoriented_at: Array | None = None  # where on its path it last knew its position
        self._sponsors: tuple[set[str], float] = set(), 0.0

    def start(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """Begin a new incarnation, for which no earlier reading counts."""
        self._forget_readings()
        self._new_filter(pose, covariance, independent=independent)
        layout = self._settings.layout
        if layout.yaw and covariance[-1, -1] > _NO_HEADING**2:
            self._unoriented_at, count = self._window.me.state, layout.positions
            place = Reading(Absolute(AXES[:count]), pose[:count], covariance[:count, :count])
            self._window.keep(Witness(label_readings(0, [place])[0], None, True))

    def _new_filter(self, pose: Array, covariance: Array, *, independent: bool = False) -> None:
        """Velocities that are left out start from zero, unknown."""
        s = self._settings
        missing = s.layout.size - len(pose)
        self.filter = self._calibration.new_filter(
            s.layout.wrapped(np.append(pose, np.zeros(missing))),
            block_diag(covariance, s.max_speed**2 * np.eye(missing)),
            independent=independent,
        )

    def relabel(self) -> None:
        """Keep the estimate under a new incarnation, because the ticks' numbers start over."""
        if self.filter is None:
            self._forget_readings()
        else:
            self.start(self.filter.state, self.filter.bound + self.cover())

    def start_from_latched(self, reading: Reading) -> None:
        """Begin from a fix of unknown age, if it gives the whole pose."""
        layout = self._settings.layout
        blank = Prediction(np.zeros(layout.size), layout)
        if found := locate(self._settings.name, blank, [reading], ()):
            pose, covariance, _ = found
            self.start(pose, covariance + _LATCHED_STD**2 * np.eye(len(pose)))

    @property
    def state(self) -> State:
        """What the robot makes of its estimate."""
        if self.filter is None:
            return State.WAITING
        return self._judge.state if self._unoriented_at is None else State.LOST

    @property
    def reason(self) -> str:
        """Why it is not tracking."""
        if self.filter is None:
            return f"waiting for an initial pose: {self._finder.missing}"
        if self._unoriented_at is not None:
            return f"lost, with no heading: {self._finder.missing}"
        return f"{self.state.value.replace('_', ' ')}: {self._judge.reason}"

    def cover(self) -> Array:
        """What to add to the filter's bound for publishing."""
        if self._unoriented_at is None:
            return self._judge.cover()
        # It has driven so far, and is about to drive a period more, in no known direction.
        me, count = self._window.me, self._settings.layout.positions
        ahead = math.hypot(*me.drift.velocity[:2]) * self._settings.period if me.drift else 0.0
        driven = math.dist(me.state[:2], self._unoriented_at[:2]) + ahead
        return np.diag([2.0 * driven**2] * 2 + [0.0] * (count - 2) + [_NO_HEADING**2])

    def predict(
        self, tick: int, inputs: TickInput, topics: Sequence[str], note: Note
    ) -> Message | None:
        """The message for this tick, if the robot has a pose, with its standing in the ``note``."""
        self._readings, self._topics = inputs.readings, topics
        now = tick * self._settings.period
        motion = self._calibration.corrected_motion(inputs.motion, proven=True)
        self._window.advance(now, motion, inputs.drift)
        if self.filter is None:
            return None
        readings = inputs.readings
        if self._raises_noise:
            readings = list(map(self._as_noisy_as_found, readings, topics))
        message = self.filter.predict(tick, inputs.motion, readings, inputs.drift)
        held = {
            one.number
            for one in pending_sightings(self.filter)
            # Sightings of robots still go out: the one that is seen may be the one that is lost.
            if self._unoriented_at is not None
            or (not one.targets and self._withholds(one, key_of(one, topics[one.number])))
        }
        doubting = self._unoriented_at is not None or self._judge.warns_neighbours
        age, disputed = now - self._judge.confirmed, self._judge.disputed
        note = note._replace(doubting=doubting, evidence_age=age, disputed=disputed)
        annotate(self.filter, note)
        return with_note(without(message, held), note)

    @property
    def _raises_noise(self) -> bool:
        """It does so among rough sensors, or the gate would lock them all out."""
        recovers = bool(self._settings.recover_after)
        return self._judge.rough and recovers and not self._calibration.active

    def _as_noisy_as_found(self, reading: Reading, topic: str) -> Reading:
        excess = self._judge.excess(key_of(reading, topic, *reading.targets[:1]))
        if excess > 1.0:
            reading = copy.copy(reading)
            reading.noise_root = math.sqrt(excess) * reading.noise_root
        return reading

    def _withholds(self, sighting: Sighting, key: Key) -> bool:
        gated = bool(self._settings.recover_after) and sighting.gate != 1.0
        return gated and self._judge.withholds(key)

    def update(self, messages: Sequence[Message]) -> Update | None:
        """Fuse the tick, or look in it for a pose."""
        messages = () if self._settings.method == "alone" else messages
        for name in self._clerk.restarted(messages):
            self._judge.forget(name)
            self._window.drop(name)
        doubting = {one.name for one in messages if (note_of(one) or Note()).doubting}
        if self._has_lost_its_sponsor(doubting):
            self._calibration.review(self._window.now, undisputed=False)
            self.filter = None
            self._forget_readings()
            return None
        if self.filter is None or self._unoriented_at is not None:
            return self._search(messages, doubting)
        return self._track(self.filter, messages, doubting)

    def _has_lost_its_sponsor(self, doubting: set[str]) -> bool:
        sponsors, until = self._sponsors
        unproven = self._window.now < until and self._judge.confirmed == -math.inf
        return unproven and not sponsors.isdisjoint(doubting)

    def _search(self, messages: Sequence[Message], doubting: set[str]) -> Update | None:
        """A tick with no pose or no heading. Its readings go to the search, and not the filter."""
        s, window, update = self._settings, self._window, None
        if self.filter is not None:
            withhold(self.filter, range(len(self._readings)))
            update = self.filter.update(())
        sure = [one for one in messages if one.name not in doubting]
        blank = Prediction(np.zeros(s.layout.size), s.layout, window.me.drift)
        readings = [self._proven(one) for one in self._readings]
        if found := locate(s.name, blank, readings, sure):
            self._start_found(*found)
        else:
            own = label_readings(0, readings)
            for testimony in self._clerk.take(window.now, own, self._topics, sure):
                window.add(testimony)
            answer = self._finder.attempt(doubting)
            if answer and answer.oriented:
                self._start_found(answer.state, answer.covariance, answer.neighbours)
            elif answer and self.filter is not None:
                self._new_filter(answer.state, answer.covariance)
                self._unoriented_at = window.me.state
        return update and self._restated(update)

    def _start_found(self, pose: Array, covariance: Array, sponsors: set[str]) -> None:
        until = self._window.now + _PROBATION
        self.start(pose, covariance)
        self._sponsors = sponsors, until

    def _restated(self, update: Update) -> Update:
        assert self.filter is not None
        return replace(update, state=self.filter.state, bound=self.filter.bound)

    def _track(self, robot: RobotFilter, messages: Sequence[Message], doubting: set[str]) -> Update:
        s = self._settings
        if s.gate >= 1.0:
            self._calibration.review(self._window.now, undisputed=True)
            return robot.update(messages)
        held = self._hear(robot, messages)
        answer = self._judge.deliberate(robot.state, robot.bound)
        self._calibration.review(self._window.now, undisputed=self._judge.undisputed)
        ignored = doubting if s.recover_after else set()
        dropped = {one.sighting.number: "gated" for one in held if one.own}
        for number, reading in enumerate(self._readings):
            if not ignored.isdisjoint(reading.targets):
                dropped[number] = "target_in_doubt"
        withhold(robot, dropped)
        update = robot.update(
            without(one, {w.sighting.number for w in held if not w.own and w.other is one})
            for one in messages
            if one.name not in ignored
        )
        update.dropped.update(dropped)
        if answer is None or not s.recover_after:
            return update
        self._recover(answer, update.state)
        return self._restated(update)

    def _hear(self, robot: RobotFilter, messages: Sequence[Message]) -> list[Witness]:
        """Judge every reading that bears on the pose. Gives those to keep from the filter."""
        for message in messages:
            self._judge.hear(message)
        held: list[Witness] = []
        now, own = self._window.now, pending_sightings(robot)
        if self._raises_noise:  # they are judged by the noise that they stated
            own = [one._replace(noise_root=self._readings[one.number].noise_root) for one in own]
        for testimony in self._clerk.take(now, own, self._topics, messages):
            key, witness, root = testimony
            if (found := misfit(robot, witness, root)) is not None:
                lag = witness.sighting.lag
                self._judge.add(key, now - (lag.age if lag else 0.0), found)
                self._window.add(self._corrected(testimony))
                held += [witness] * self._withholds(witness.sighting, key)
        return held

    def _corrected(self, testimony: Testimony) -> Testimony:
        """The same, less the systematic errors that the filter holds in its state."""
        witness = testimony.witness
        if not (self._calibration.active and witness.own):
            return testimony
        (sighting,) = label_readings(0, [self._proven(self._readings[witness.sighting.number])])
        return testimony._replace(witness=witness._replace(sighting=sighting))

    def _proven(self, raw: Reading) -> Reading:
        """A fit to readings must not inherit what a wrong pose has taught about the sensors."""
        return self._calibration.corrected(raw, self._window.me.drift, proven=True)

    def _recover(self, answer: Answer, old: Array) -> None:
        count = self._settings.layout.positions
        distance = math.dist(answer.state[:count], old[:count])
        self._health.report(
            "recoveries", f"{self._judge.reason}; recovering at a pose {distance:.2f} m away"
        )
        self.start(answer.state, answer.covariance)
