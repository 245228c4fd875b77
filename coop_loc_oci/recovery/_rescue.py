"""Fits the pose while readings contradict it, since no linearization reaches one that is far."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..calibration import CARRIED, KINDS, Fault, Faults
from ..models import YAW, wrap_angle
from ..settings import Settings
from ._fit import Answer
from ._history import SECONDS, History, Pending
from ._posterior import Hypothesis
from ._relocalize import relocalize

_EVERY, _EVERY_WHEN_READY = 1.0, 0.3  # seconds between fits
_LINGERS = 8.0  # seconds for which fits go on after the readings were last at odds
_SPANS, _SPANS_WITHOUT_ODOMETRY = (3.0, 6.5, 13.0, SECONDS), (1.5, 3.0)


class Rescue:
    """Each attempt takes the next of a few spans. ``missing`` says what the last one lacked."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history, self.missing = settings, history, ""
        self._since = self._until = self._fitted = -math.inf
        self._before: Faults = {}  # the faults that were known when the trouble began
        self._attempts = 0

    def note_trouble(self, since: float, faults: Faults) -> None:
        """Readings are at odds with the filter, as they have been from this time."""
        if self._history.now > self._until:
            self._since, self._before = since, faults
        self._until = self._history.now + _LINGERS

    def attempt(
        self, best: Hypothesis, trusted: Collection[str], *, ready: bool, contradicted: bool
    ) -> tuple[Answer, Faults] | None:
        """If it is time to, find a position, with the faults that the other sources must then have.

        A robot that is ``ready`` to recover at ``best`` asks for a fit with that one's faults. One
        that is ``contradicted`` by all its sources leaves none out on an earlier finding.
        """
        now, layout = self._history.now, self._settings.layout
        if now > self._until or now - self._fitted < (_EVERY_WHEN_READY if ready else _EVERY):
            return None
        spans: tuple[float, ...] = _SPANS if layout.yaw else _SPANS_WITHOUT_ODOMETRY
        spans = spans[: 1 + sum(span < now - self._since - 1.0 for span in spans)]
        turn, place = divmod(self._attempts, len(spans))
        since, self._fitted, self._attempts = (
            max(self._since, now - spans[place]),
            now,
            self._attempts + 1,
        )
        faults = {f: by for f, by in self._before.items() if not (contradicted and f.is_shift)}
        faults.pop(CARRIED, None)  # a fit takes the path from odometry
        # Every other round supposes that the sources which are blamed are the ones that are right,
        # and that a compass is wrong. Its many readings could otherwise outvote the fixes.
        blamed = best.faults.keys() - faults if turn % 2 and not best.moved else set()

        def counts(one: Pending) -> bool:
            return not one.neighbour or one.neighbour in trusted

        def wanted(one: Pending) -> bool:
            if blamed - {CARRIED}:
                return counts(one) and not blamed.isdisjoint(one.terms.faults)
            compass = one.measurement and one.measurement.features == [YAW]
            return counts(one) and not (turn % 2 and compass)

        answer = relocalize(
            self._history, since, wanted, best.faults if ready else faults, self._settings
        )
        self.missing = answer.missing if answer else ""
        if answer is None or not answer.placed:
            return None
        if layout.yaw and not answer.oriented:
            if ready and place < len(spans) - 1:  # a longer span may yet give the heading
                return None
            answer = answer._replace(state=np.append(answer.state[:-1], best.pose[-1]))
        heard = [one for _, one in self._history.readings(since) if counts(one)]
        turn_apart = layout.yaw * abs(wrap_angle(answer.state[-1] - best.pose[-1]))
        apart = max(math.dist(answer.state[:2], best.pose[:2]), turn_apart)
        return answer, _offsets(heard, answer, apart) | faults


def _offsets(heard: Sequence[Pending], answer: Answer, apart: float) -> dict[Fault, float]:
    """The far ends that must be off, if the answer is right and so far (m or rad) ``apart``."""
    sizes = KINDS["offset"].sizes
    size = next((one for one in sizes if one > apart / 2.0), sizes[-1])
    right = {one.terms.offset for one in heard if one.terms.stream in answer.explained}
    return {one.terms.offset: size for one in heard if one.terms.offset not in right}
