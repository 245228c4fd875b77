"""One incarnation of the cooperative filter, behind its error model."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from .._linalg import Array
from ..calibration import Calibration, Inputs
from ..filter import Message, Note, RobotFilter, Update, annotate, with_note, withhold, without
from ..models import Reading
from ..recovery import Checkpoint
from ..settings import Settings


class PoseFilter:
    """Holds error terms after the pose, and shows them only in its messages and ``checkpoint``."""

    def __init__(
        self,
        settings: Settings,
        calibration: Calibration,
        start: Checkpoint,
        *,
        independent: bool = False,
    ) -> None:
        self._calibration, self._size = calibration, settings.layout.size
        held = calibration.holdable(start.terms)
        places = [*range(self._size), *[self._size + start.terms.index(term) for term in held]]
        state, bound = start.state[places], start.bound[np.ix_(places, places)]
        self.checkpoint = Checkpoint(state, 0.5 * (bound + bound.T), held)
        self._model = calibration.new_model(state, held)
        self._links = range(0)  # their places among the tick's readings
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

    def predict(
        self,
        tick: int,
        inputs: Inputs,
        note: Note,
        kept_home: Collection[int],
        links: Sequence[Reading] = (),
    ) -> Message:
        """The tick's message, with the ``note`` and without the readings ``kept_home``.

        ``links`` are relative poses that no sensor gave. They are fused, but not sent or tested.
        """
        if self._filter._pending is not None:  # the last tick was never finished
            self.update((), ())
        motion, readings, drift = self._model.apply(inputs, self._calibration.faults)
        self._links = range(len(readings), len(readings) + len(links))
        message = self._filter.predict(tick, motion, [*readings, *links], drift)
        annotate(self._filter, note)
        return with_note(without(message, [*kept_home, *self._links]), note)

    def update(self, messages: Sequence[Message], withheld: Collection[int]) -> Update:
        """Fuse the tick, less the robot's own readings of these numbers."""
        withhold(self._filter, withheld)
        update = self._filter.update(messages)
        if self._links:
            dropped = {n: cause for n, cause in update.dropped.items() if n not in self._links}
            tested = [one for one in update._innovations if one.number not in self._links]
            update = replace(update, dropped=dropped, _innovations=tested)
        self._model.learn(
            update.state, update.bound, {m.name: m.prediction.layout for m in messages}
        )
        self.checkpoint = Checkpoint(update.state, update.bound, self._model.held)
        if len(update.state) == self._size:
            return update
        size = self._size
        return replace(update, state=update.state[:size], bound=update.bound[:size, :size])
