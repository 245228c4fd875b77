"""Fit the pose while readings contradict it, since no linearized filter reaches one that is far."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from ..calibration import CARRIED, KINDS, Fault, Faults
from ..models import wrap_angle
from ..settings import Settings
from ._budget import Budget, Task, Work
from ._fit import Answer
from ._history import SECONDS, History, Pending
from ._posterior import Hypothesis
from ._relocalize import SPANS_WITHOUT_ODOMETRY, carried_forward, relocalize

_PERIOD, _PERIOD_WHEN_READY = 1.0, 0.3  # seconds between fits
_LINGERS = 8.0  # seconds for which fits go on after the readings last contradicted the filter
_SPANS = 3.0, 6.5, 13.0, SECONDS  # seconds of readings; each attempt takes the next


class Rescue:
    """Relocalize a running robot. ``missing`` says what the last attempt lacked."""

    def __init__(self, settings: Settings, history: History) -> None:
        self._settings, self._history, self.missing = settings, history, ""
        self._since = self._until = -math.inf
        self._before: Faults = {}  # the faults that were known when the contradiction began
        self._task: Task[tuple[Answer, Faults, float]] = Task()

    @property
    def is_wanted(self) -> bool:
        """Whether readings have contradicted the filter lately."""
        return self._history.now <= self._until

    def note_contradiction(self, since: float, faults: Faults) -> None:
        """Readings contradict the filter, as they have from this time on."""
        if not self.is_wanted:
            self._since, self._before, self._task = since, faults, Task()
        self._until = self._history.now + _LINGERS

    def note_explanation(self, faults: Faults) -> None:
        """The filter has taken on these faults. Later fits allow for those that mimic a jump."""
        learned = {f: size for f, size in faults.items() if f.kind in ("lever", "delay")}
        self._before = {**self._before, **learned}

    def attempt(
        self,
        budget: Budget,
        best: Hypothesis,
        trusted: Collection[str],
        *,
        ready: bool,
        contradicted: bool,
    ) -> tuple[Answer, Faults] | None:
        """Work on a position. Once there is one, give it with the faults that it implies.

        A robot that is ``ready`` to recover at ``best`` asks for a fit with that one's faults. One
        that is ``contradicted`` by all its sources leaves none out on an earlier finding.
        """
        history, has_yaw = self._history, self._settings.layout.yaw
        if not self.is_wanted:
            return None
        period = _PERIOD_WHEN_READY if ready else _PERIOD
        budget.release_reserve()
        found = self._task.run(
            budget, lambda: self._fit(best, trusted, ready, contradicted), history.now, period
        )
        if found is None:
            return None
        answer, faults, since = found
        if has_yaw and not answer.oriented:
            answer = answer._replace(state=np.append(answer.state[:-1], best.pose[-1]))
        heard = [one for _, one in history.readings(since) if one.counts(trusted)]
        turn = has_yaw * abs(wrap_angle(answer.state[-1] - best.pose[-1]))
        apart = max(math.dist(answer.state[:2], best.pose[:2]), turn)
        return answer, _offsets(heard, answer, apart) | dict(faults)

    def _fit(
        self, best: Hypothesis, trusted: Collection[str], ready: bool, contradicted: bool
    ) -> Work[tuple[Answer, Faults, float] | None]:
        """One attempt: the answer, the faults that were known before, and its first time."""
        now, settings = self._history.now, self._settings
        spans: tuple[float, ...] = _SPANS if settings.layout.yaw else SPANS_WITHOUT_ODOMETRY
        spans = spans[: 1 + sum(span < now - self._since - 1.0 for span in spans)]
        rounds, place = divmod(self._task.attempts - 1, len(spans))
        since = max(self._since, now - spans[place])
        faults = {f: size for f, size in self._before.items() if not (contradicted and f.is_shift)}
        faults.pop(CARRIED, None)  # a fit takes the path from odometry
        # Every other round supposes that the sources which are blamed are the ones that are right,
        # and that a compass is wrong. Its many readings could otherwise outvote the fixes.
        blamed = best.faults.keys() - faults if rounds % 2 and not best.moved else set()

        def wanted(pending: Pending) -> bool:
            if blamed - {CARRIED}:
                return pending.counts(trusted) and not blamed.isdisjoint(pending.terms.faults)
            return pending.counts(trusted) and not (rounds % 2 and pending.is_heading)

        assumed = best.faults if ready else faults
        answer = yield from relocalize(self._history, since, wanted, assumed, settings)
        self.missing = answer.missing if answer else ""
        if answer is None or not answer.placed:
            return None
        if ready and not answer.oriented and place < len(spans) - 1:
            return None  # a longer span may yet give the heading
        return carried_forward(answer, self._history), faults, since


def _offsets(heard: Sequence[Pending], answer: Answer, apart: float) -> dict[Fault, float]:
    """The far ends that must be off, if the answer is right and so far (m or rad) ``apart``."""
    sizes = KINDS["offset"].sizes
    size = next((size for size in sizes if size > apart / 2.0), sizes[-1])
    right = {pending.terms.offset for pending in heard if pending.terms.stream in answer.explained}
    return {pending.terms.offset: size for pending in heard if pending.terms.offset not in right}
