"""One incarnation of the cooperative filter, behind its error model."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._linalg import Array
from ..calibration import Calibration, Inputs, of_neighbours_reading
from ..filter import (
    Message,
    Note,
    RobotFilter,
    Update,
    annotate,
    robot_label,
    with_note,
    withhold,
    without,
)
from ..models import Pose, Reading
from ..recovery import Checkpoint, Decision, Fused, Heard, State
from ..settings import Settings
from ._maps import MapLink

# A pose that was found in readings is no evidence against their sources. The filter bank therefore
# starts from it with so much more deviation, in metres and radians.
_FOUND_STD = 3.0, 1.0


class PoseFilter:
    """The cooperative filter, less the readings and neighbours that a `Decision` leaves out.

    Its state holds error terms after the pose, which only its messages and ``checkpoint`` show.

    Args:
        settings: The robot's parameters.
        calibration: Its error model.
        start: The first state.
        map_number: The map that this is in.
        independent: Its error is independent of every other robot's.
        found: It came from the robot's readings, and was not given.
        link: The relative pose by which it was found from a neighbour's. It is fused once, which
            tells the filter that most of its error is that neighbour's.
    """

    def __init__(
        self,
        settings: Settings,
        calibration: Calibration,
        start: Checkpoint,
        map_number: int,
        *,
        independent: bool = False,
        found: bool = False,
        link: MapLink | None = None,
    ) -> None:
        self._settings, self._size, self._map = settings, settings.layout.size, map_number
        self._found, self._link = found, link
        held = calibration.holdable(start.terms)
        places = [*range(self._size), *[self._size + start.terms.index(term) for term in held]]
        state, bound = start.state[places], start.bound[np.ix_(places, places)]
        self.checkpoint = Checkpoint(state, 0.5 * (bound + bound.T), held)
        self._model = calibration.new_model(state, held)
        self._targets: list[tuple[str, ...]] = []  # of each of the tick's readings
        self._readings: Sequence[Reading] = ()  # the tick's, with their error terms
        self._message: Message | None = None
        self._withheld: dict[int, str] = {}  # the numbers of those left out, and the causes
        self._filter = RobotFilter(
            settings.name,
            *self.checkpoint[:2],
            settings.options,
            independent=independent,
            mutual_with=settings.mutual_with,
        )

    @property
    def state(self) -> Array:
        """The latest pose."""
        return self._filter.state[: self._size]

    @property
    def bound(self) -> Array:
        """A bound on the covariance of its error."""
        return self._filter.bound[: self._size, : self._size]

    def replayable(self) -> Checkpoint:
        """The state from which the filter bank would replay the coming tick."""
        if not self._found:
            return self.checkpoint
        layout, (state, bound, terms), self._found = self._settings.layout, self.checkpoint, False
        spread = [_FOUND_STD[0]] * layout.positions + [_FOUND_STD[1]] * layout.yaw
        spread += [0.0] * (len(state) - len(spread))
        return Checkpoint(state, bound + np.diag(spread) ** 2, terms)

    def predict(
        self,
        tick: int,
        inputs: Inputs,
        decision: Decision,
        note: Note,
        reckoned: Pose,
    ) -> Message:
        """Move to the tick, and give its message. ``reckoned`` is the pose by dead reckoning."""
        if self._filter._pending is not None:  # the last tick was never finished
            self._fuse([], ())
        motion, readings, drift = self._model.apply(inputs, decision.faults)
        self._targets = [reading.targets for reading in readings]
        self._withheld = {
            number: "gated"
            for number, terms in enumerate(inputs.terms)
            if decision.withholds(terms)
        }
        if self._map:  # fixes and landmarks are of the real map
            self._withheld |= {n: "other_map" for n, far in enumerate(self._targets) if not far}
        links = self._link.readings(inputs.time, reckoned) if self._link else []
        message = self._filter.predict(tick, motion, [*readings, *links], drift)
        # Sightings of robots still go out: the one that is seen may be the one that is lost.
        oriented = decision.fuses or decision.state is not State.LOST
        private = [n for n in self._withheld if not (oriented and self._targets[n])]
        private += range(len(readings), len(readings) + len(links))
        datum = self._settings.datum
        note = decision.added_to(note, inputs.time)
        note = note._replace(datum=(datum[0], datum[1]) if datum else None)
        annotate(self._filter, note)
        self._readings, self._message = readings, with_note(message, note)
        message = with_note(without(message, private), note)
        return replace(message, _map=self._map) if self._map else message

    def update(self, heard: Heard, decision: Decision) -> Fused:
        """Fuse the tick with the messages of the neighbours that are in this map and not lost."""
        if not decision.fuses and decision.state is State.LOST:
            return self._fused(self._fuse([], self._withheld))
        s = self._settings
        ignored = heard.doubting | decision.excluded if s.recover_after and s.gate < 1.0 else set()
        for number, targets in enumerate(self._targets):
            if not ignored.isdisjoint(targets):
                self._withheld[number] = "target_in_doubt"
            elif not heard.strangers.isdisjoint(targets):
                self._withheld[number] = "other_map"
        usable = [self._usable(m, decision) for m in heard.in_map if m.name not in ignored]
        update = self._fuse(usable, self._withheld)
        update.dropped.update(self._withheld)
        if self._link and self._link.name in update.tracked:
            self._link = None
        return self._fused(update)

    def _fused(self, update: Update) -> Fused:
        assert self._message is not None
        return Fused(update, self.checkpoint, self._message, self._readings, self._withheld)

    def _usable(self, message: Message, decision: Decision) -> Message:
        """A neighbour's message, less its sightings of this robot if those are to be left out."""
        if not decision.withholds(of_neighbours_reading(f"{message.name}/bound", message.name, 1)):
            return message
        me = robot_label(self._settings.name)
        return without(message, {seen.number for seen in message._sightings if me in seen.targets})

    def _fuse(self, messages: list[Message], withheld: Collection[int]) -> Update:
        withhold(self._filter, withheld)
        update, count, size = self._filter.update(messages), len(self._targets), self._size
        layouts = {message.name: message.prediction.layout for message in messages}
        self._model.learn(update.state, update.bound, layouts)
        self.checkpoint = Checkpoint(update.state, update.bound, self._model.held)
        if self._link:  # it is no sensor's reading, so it is neither counted nor tested
            dropped = {n: cause for n, cause in update.dropped.items() if n < count}
            tested = [tested for tested in update._innovations if tested.number < count]
            update = replace(update, dropped=dropped, _innovations=tested)
        if len(update.state) == size:
            return update
        return replace(update, state=update.state[:size], bound=update.bound[:size, :size])
