"""Integrity monitoring for one robot: what to fuse, what to publish and whom to name.

innovations -> Monitor -> alarm -> Diagnosis (filter bank) -> Supervisor -> faults, restart
notes -> Peers -> vote -------------^
"""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from .._linalg import Array, invert_lower
from ..calibration import Calibration, Fault, Inputs, Odometry
from ..filter import Innovation, Update
from ..models import Absolute
from ..settings import Settings
from ._blame import suspects
from ._decision import Checkpoint, Decision, Restart, State, Suspect
from ._frozen import Repeats
from ._history import History
from ._innovation import Shift, envelope, gap
from ._monitor import Monitor
from ._peers import Peers
from ._status import Statuses
from ._supervisor import Supervisor
from ._vote import AS_RECENT, Standing, Trust, vote


class Integrity:
    """Fault detection for one run of the filter. Times are in seconds."""

    def __init__(
        self,
        settings: Settings,
        calibration: Calibration,
        history: History,
        peers: Peers,
        statuses: Statuses,
    ) -> None:
        self._settings, self._layout, self._statuses = settings, settings.layout, statuses
        self._calibration, self._history, self._peers = calibration, history, peers
        self._monitor = Monitor(
            settings.layout, settings.gate, statuses, calibration.terms.smoothed
        )
        self._supervisor = Supervisor(settings, calibration.faults, history, self._monitor)
        self._confirmed = -math.inf
        self._trust: Mapping[str, Trust] = {}
        self._repeats = Repeats()
        self.frozen: set[int] = set()
        self._frozen_sources: set[str] = set()
        self._second_hand = ""  # why it is in doubt on a neighbour's account, if it is
        self._other_maps: dict[str, float] = {}  # how far off some neighbours' maps are

    @property
    def state(self) -> State:
        """What the robot makes of its estimate."""
        own = self._supervisor.state
        return State.IN_DOUBT if self._second_hand and own is State.TRACKING else own

    @property
    def reason(self) -> str:
        """Why it is not tracking."""
        supervisor = self._supervisor
        if supervisor.state is State.TRACKING:
            return self._second_hand
        sources = {one.source for one in self._monitor.streams.values() if one.gated_since}
        who = f"{', '.join(sorted(sources)) or 'the readings'} and the estimate"
        if supervisor.state is State.IN_DOUBT:
            return f"{who} disagree"
        missing = supervisor.rescue.missing
        return f"{who} keep disagreeing" + f", and {missing}" * bool(missing)

    @property
    def undisputed(self) -> bool:
        """Whether it is tracking, and no hypothesis has it elsewhere."""
        moved = any(one.moved for one in self._supervisor.hypotheses)
        return self.state is State.TRACKING and not moved

    def screen(self, inputs: Inputs, sources: Sequence[str]) -> set[int]:
        """Take a tick's readings. Gives the numbers of those of the map that are frozen."""
        found = {
            number
            for number, (one, terms) in enumerate(zip(inputs.readings, inputs.terms, strict=True))
            if not one.targets and self._repeats.is_frozen(terms.stream, one, self._history.pose)
        }
        self._frozen_sources.update(sources[number] for number in found)
        self.frozen = found if self._settings.recover_after and self._settings.gate < 1.0 else set()
        return self.frozen

    def forget(self, neighbour: str) -> None:
        """Drop all that was found of a neighbour, because it has restarted."""
        self._history.drop(neighbour)
        if self._supervisor.diagnosis and neighbour in self._supervisor.diagnosis.neighbours:
            self._supervisor.replay()

    def decide(self, update: Update, withheld: Collection[int], current: Checkpoint) -> Decision:
        """Take a tick's innovations, and the filter after its update."""
        s, supervisor, tick = self._settings, self._supervisor, self._history.ticks[-1]
        inputs, sources, now = tick.inputs, tick.sources, tick.inputs.time
        if s.gate >= 1.0:
            return Decision(State.TRACKING)
        self._compare_turns(inputs)
        widening = sum(self._test(inputs, sources, one) for one in update._innovations)
        for number in withheld:
            self._statuses.of(sources[number]).withheld += 1
        me = Standing(self._confirmed, self._history.is_anchored)
        troubled = supervisor.diagnosis or supervisor.faults or self._monitor.alarm == now
        self._trust = vote(me, self._peers.standings()) if troubled else {}
        restart = supervisor.review(current, self._trust, alone=not update.tracked)
        if restart is None and np.any(widening) and s.recover_after:
            size, bound = self._layout.size, current.bound.copy()
            bound[:size, :size] += widening
            restart = Restart(current._replace(bound=bound))
        inflation = self._cover(restart.checkpoint if restart else current)
        accused = {}
        if self._statuses.is_due(now):
            accused = suspects(
                supervisor,
                self._calibration,
                self._history,
                self._monitor,
                self._other_maps,
                self._layout,
            )
            accused |= dict.fromkeys(
                self._frozen_sources, Suspect("repeats a reading while the robot moves")
            )
            self._frozen_sources = set()
        doubting = supervisor.state is not State.TRACKING
        by_the_map = me.anchored or any(one.speaks_for_the_map for one in self._trust.values())
        serious = doubting and by_the_map and supervisor.disagreement.is_within(supervisor.reach)
        # Without odometry, there is nothing to go on while all readings are held back.
        holds = supervisor.state is State.IN_DOUBT and self._layout.yaw and s.recover_after
        return Decision(
            self.state,
            ""
            if self.state is State.TRACKING
            else f"{self.state.value.replace('_', ' ')}: {self.reason}",
            supervisor.faults,
            inflation,
            restart,
            accused,
            fuses=not holds,
            excludes=bool(s.recover_after),
            doubting=doubting,
            disputed=supervisor.disagreement[:2] if serious else None,
            confirmed=self._confirmed,
            undisputed=self.undisputed,
        )

    def _compare_turns(self, inputs: Inputs) -> None:
        gyro, wheels = inputs.step.motion, inputs.wheels and inputs.wheels.motion
        if isinstance(gyro, Odometry) and isinstance(wheels, Odometry):
            variance = (gyro.noise_root[-1:] ** 2 + wheels.noise_root[-1:] ** 2).sum() + 1e-12
            residual, blind = (gyro.step - wheels.step)[-1:], np.zeros((1, self._layout.size))
            one = Innovation("", 0, residual, np.array([[variance]]), blind, (0,), False)
            self._monitor.add(inputs.time, "imu", "turn", one)

    def _test(self, inputs: Inputs, sources: Sequence[str], one: Innovation) -> Array | float:
        """Gives what to add to the bound, if a fix has turned out to be smoothed."""
        now, own, supervisor = inputs.time, one.number >= 0, self._supervisor
        source = sources[one.number] if own else f"{one.neighbour}/bound"
        terms = inputs.terms[one.number] if own else None
        stream = self._monitor.add(now, source, terms.stream if terms else source, one)
        evidence = now if not one.gated and one.jacobian[:, :2].any() else -math.inf
        if one.neighbour:
            evidence = self._peers.sighted(one.neighbour, now, agrees=not one.gated)
        if not one.gated and supervisor.state is State.TRACKING:
            self._confirmed = max(self._confirmed, evidence)
            supervisor.agreed = (supervisor.agreed or (now, now))[0], now
        smoothed, reading = (
            self._calibration.terms.smoothed,
            inputs.readings[one.number] if own else None,
        )
        if terms is None or reading is None or not isinstance(reading.model, Absolute):
            return 0.0
        before = terms.stream in smoothed
        if terms.lasting and not before:  # the parameters say so already
            return 0.0
        if not stream.is_smoothed((invert_lower(reading.noise_root) @ one.residual).tolist()):
            smoothed.discard(terms.stream)
        elif not before:
            smoothed.add(terms.stream)
            spread = np.linalg.pinv(one.jacobian, 0.1) @ reading.noise_root
            return spread @ spread.T
        return 0.0

    def _cover(self, current: Checkpoint) -> Array:
        now, layout, supervisor = self._history.now, self._layout, self._supervisor
        pose, bound = current.pose(layout)
        shifts = [
            one.shift
            for one in self._monitor.unresolved(now)
            if one.shift.is_within(supervisor.reach)
            and (
                not one.neighbour
                or one.neighbour in self._trust
                or self._peers.is_anchored(one.neighbour)
            )
        ]
        self._second_hand = ""
        for name, shift in self._peers.shared_doubts(layout.pose(pose)[:2], self._confirmed, now):
            self._second_hand = f"it relies on {name}, which is in doubt"
            shifts.append(shift)
        shifts += self._compare_maps(pose)
        covered = bound if supervisor.covered is None else envelope(bound, supervisor.covered)
        for shift in shifts:
            covered = envelope(covered, shift.covariance(layout))
        return covered - bound

    def _compare_maps(self, pose: Array) -> list[Shift]:
        """Where a neighbour is off though the map bears both out, either map may be wrong."""
        supervisor, layout = self._supervisor, self._layout
        self._other_maps = self._peers.other_datums
        shifts = [Shift(distance) for distance in self._other_maps.values()]
        confirmed = self._history.now - self._confirmed <= AS_RECENT
        for one in supervisor.hypotheses if confirmed else ():
            for name, trust in self._trust.items():
                offset = Fault("offset", name)
                if supervisor.diagnosis and trust.speaks_for_the_map and offset in one.faults:
                    there = gap(supervisor.diagnosis.according_to(one, offset), pose, layout)
                    distance = math.hypot(*there[: layout.positions])
                    shifts.append(Shift(distance, abs(there[-1]) * layout.yaw))
                    if offset in supervisor.faults:
                        self._other_maps.setdefault(name, distance)
        for name, distance in self._other_maps.items():
            self._second_hand = f"its map and that of {name} are {distance:.2f} m apart"
        return shifts
