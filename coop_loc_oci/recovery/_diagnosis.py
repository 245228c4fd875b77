"""Runs the filter bank over the history and on from there, and says which hypotheses are left."""

import math
from collections.abc import Mapping

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..calibration import CARRIED, JUMP_CHANCE, KINDS, Fault, Faults, Inputs
from ..models import YAW, Layout
from ._bank import JUMP, Bank, Linearization
from ._bank_models import compare_turns, displaced, linearize, offset_terms, predict
from ._batch import batch_of
from ._decision import Checkpoint
from ._history import History, Tick
from ._hypotheses import spawn
from ._innovation import Shift, chi_square_limit, shift_of
from ._measurement import Measurement
from ._posterior import COVERED, PLAUSIBLE, Hypothesis
from ._priors import Priors
from ._vote import Agreement, Trust

_REPLAYED = 8.0  # seconds before the alarm from which the bank starts
_CATCH_UP = 10  # ticks replayed on each tick, so that none takes long
_SPAWN_EVERY = 0.5  # seconds
_SURPRISE = 2e-3  # the chance of an innovation on which new hypotheses are tried at once
_SPACING, _BUDGET = 0.09, 20.0  # seconds between a stream's readings, and readings a second in all
_IDLE = 15.0  # seconds after its last reading for which a source counts, and its terms are held
_CARRIED_FOR = 5.0  # seconds, on average; other faults last for as long as readings show them
_MOST_UNDETECTED = 10.0  # times the bound, for each fault that no reading has shown


class Diagnosis:
    """Lives from an alarm until the sources are found healthy. Times are in seconds."""

    def __init__(self, layout: Layout, history: History, sought: dict[Fault, float]) -> None:
        self._layout, self._history, self._bank = layout, history, Bank(layout)
        first = next(
            tick
            for tick in history.ticks
            if tick.before is not None and tick.inputs.time >= history.now - _REPLAYED
        )
        assert first.before is not None
        self.time = first.inputs.time - first.inputs.seconds / 2  # up to which it has got
        self.newest = self._spawned = -math.inf  # the time of the last measurement, and spawn
        self.neighbours: set[str] = set()  # whose readings it has used
        self.agreements: dict[str, Agreement] = {}  # by far end
        self.shift = Shift()  # what the last reading that was not explained asks of the pose
        self.priors = Priors(first.faults, self.time, sought)
        self._streams: dict[str, float] = {}  # when each was last used
        self._pivots: dict[Fault, complex] = {}  # about which each far end may be turned
        self._injected = -1.0  # the jump to the last fitted pose, which the next replaces
        self._jump = 0.0  # the one that the cooperative filter has made
        self._bank.sizes = self._bank.row(first.faults, 0.0)[None]
        self._bank.use(first.before.terms, self.time)
        self._bank.assign(0, *first.before)

    @property
    def is_current(self) -> bool:
        """Whether it has caught up with the robot."""
        return self.time >= self._history.now

    @property
    def weighed(self) -> float:
        """When it last had a measurement or new hypotheses."""
        return max(self.newest, self._spawned)

    @property
    def size(self) -> int:
        """How many terms it has met."""
        return len(self._bank.terms)

    def advance(self, trust: Mapping[str, Trust]) -> None:
        """Work through the ticks that have come, given the ``trust`` in each neighbour."""
        ticks = []
        for tick in reversed(self._history.ticks):
            if tick.inputs.time <= self.time:
                break
            ticks.append(tick)
        with np.errstate(all="ignore"):  # a filter that diverges loses its weight
            for tick in ticks[::-1][:_CATCH_UP]:
                self._run(tick, trust)

    def _run(self, tick: Tick, trust: Mapping[str, Trust]) -> None:
        bank, inputs = self._bank, tick.inputs
        self.time = inputs.time
        measurements = self._choose(tick, trust)
        self.priors.note_motion(inputs)
        self.priors.note_radios(tick.radio_bias)
        bank.use(inputs.step.terms + (inputs.wheels.terms if inputs.wheels else ()), self.time)
        if measurements:
            self._note(measurements, trust)
        while self.priors.revised:
            fault, factor = self.priors.revised.pop()
            column = bank.column(fault)
            bank.log_weights += (bank.sizes[:, column] > 0.0) * math.log(factor)
        column = bank.column(CARRIED)
        bank.log_weights -= (bank.sizes[:, column] > 0.0) * inputs.seconds / _CARRIED_FOR
        if inputs.wheels is not None:
            linear = compare_turns(bank, inputs)
            bank.update(compare_turns(bank, inputs) if self._spawn(linear) else linear)
        predict(bank, inputs)
        fits = [self._measure(one, inputs) for one in measurements]
        if fits and all(fits):
            bank.signature = (), bank.signature[1][:, :0]

    def _choose(self, tick: Tick, trust: Mapping[str, Trust]) -> list[Measurement]:
        """As many of the tick's readings as the budget allows, of the sources that count."""
        self._streams = {name: at for name, at in self._streams.items() if at > self.time - 1.0}
        spacing, chosen = max(_SPACING, len(self._streams) / _BUDGET), []
        for pending in tick.readings:
            due = self.time - self._streams.get(pending.terms.stream, -math.inf) >= spacing
            due |= self._has_just_failed(pending.terms.offset.owner)
            counts = not pending.neighbour or pending.neighbour in trust
            if due and counts and pending.map == self._history.map and (one := pending.measurement):
                self._streams[one.terms.stream] = self.time
                chosen.append(one)
        return chosen

    def _has_just_failed(self, end: str) -> bool:
        since = self.agreements[end].failing_since if end in self.agreements else None
        return since is not None and self.time - since < 2.0 * _SPACING

    def _note(self, measurements: list[Measurement], trust: Mapping[str, Trust]) -> None:
        now = self.time
        self.agreements = {e: one for e, one in self.agreements.items() if one.last > now - _IDLE}
        for one in measurements:
            self.priors.note(one, now)
            self.neighbours.update(filter(None, [one.neighbour]))
            if one.features != [YAW]:  # a heading alone says nothing of a jump
                self.agreements.setdefault(one.terms.offset.owner, Agreement(now))
        self.priors.note_far_ends(self.agreements, trust)

    def _measure(self, one: Measurement, inputs: Inputs) -> bool:
        """Fuse and weigh it. Gives whether it fits the likeliest hypothesis with no jump."""
        bank, terms = self._bank, one.terms
        if terms.offset not in self._pivots:  # for a fix, the robot; or else the far end
            place = one.theirs if one.looks or one.neighbour else bank.x[self._best()]
            self._pivots[terms.offset] = complex(place[0], place[1]) if self._layout.yaw else 0j
        arguments = bank, one, inputs, self._pivots[terms.offset], self._history
        try:
            linear = linearize(*arguments)
            linear = linearize(*arguments) if self._spawn(linear) else linear
        except InputError:  # from a user's model, whose reading the filter refuses too
            return True
        good, best = bank.update(linear), self._best_unmoved()
        self.newest = self.time
        shifts = list(map(bank.column, terms.shifts))
        off = bank.sizes[best, shifts].any()
        if len(self.agreements) > 1:  # beside another source, one that wanders so far has no say
            wanders = [bank.column(one) for one in terms.faults if one.kind == "lasting"]
            off |= (bank.sizes[best, wanders] >= KINDS["lasting"].sizes[-1]).any()
        fits, before = good[best] > 0.5 and not off, self.agreements.get(terms.offset.owner)
        if before is not None:
            since = None if fits else before.failing_since or self.time
            self.agreements[terms.offset.owner] = Agreement(self.time, since)
        if before is not None and not fits:
            pose = bank.x[best, : self._layout.size]
            residual, J = batch_of(one, self.time, self._layout, pose).linearized(pose)
            self.shift = shift_of(residual, J, one.reading.model.angles, self._layout)
        return bool(fits)

    def _best(self) -> int:
        return int(self._bank.log_weights.argmax())

    def _best_unmoved(self) -> int:
        bank = self._bank
        return int(np.where(bank.sizes[:, JUMP] == self._jump, bank.log_weights, -np.inf).argmax())

    def _spawn(self, linear: Linearization) -> bool:
        """Try new hypotheses before this measurement, if it is time to or if it is a surprise."""
        bank, best = self._bank, self._best()
        if self._spawned == self.time:
            return False
        limit = chi_square_limit(linear.residual.shape[1], _SURPRISE)
        surprised = not bank.chi_squares(linear, slice(best, best + 1))[0] < limit
        if not (surprised or self.priors.has_news) and self.time - self._spawned < _SPAWN_EVERY:
            return False
        self._spawned = self.time
        spent = set()  # those that are surprised as much
        if surprised:
            squares, weights = bank.chi_squares(linear), bank.log_weights - bank.log_weights[best]
            spent = set(np.flatnonzero((squares > squares[best] / 2.0) & (weights < -2.0)).tolist())
        bank.retire(self.time - _IDLE)
        spawn(bank, {best: 0, self._best_unmoved(): 0}, *self.priors.at(self.time), spent)
        if gone := self.priors.expire(self.time):
            bank.remove(slice(None), gone)
        # A fault that is learned to be zero fits as well as none, so no reading would end it.
        if not surprised and (absent := bank.ruled_out(self._best())):
            bank.remove(self._best(), absent)
        return True

    def hypotheses(self, near: Array, reach: float) -> list[Hypothesis]:
        """The plausible ones, the likeliest first. None is further than ``reach`` from ``near``."""
        bank, size, count = self._bank, self._layout.size, self._layout.positions
        far = ~(np.linalg.norm(bank.x[:, :count] - near[:count], axis=1) <= reach)
        bank.log_weights[far & (bank.sizes[:, JUMP] != self._jump)] = -1e9
        weights = np.exp(bank.log_weights - bank.log_weights.max())
        weights /= weights.sum()
        order = np.argsort(-weights)[: max(int((weights >= PLAUSIBLE).sum()), 1)].tolist()
        return [
            Hypothesis(
                float(weights[member]),
                self._layout.wrapped(bank.x[member, :size].copy()),
                bank.P[member, :size, :size].copy(),
                {fault: row[column] for fault, column in bank.faults.items() if row[column]},
                row[JUMP] != self._jump,
                member,
            )
            for member, row in zip(order, bank.sizes[order].tolist(), strict=True)
        ]

    def rivals(self, bound: Array) -> Array:
        """What the faults that are not yet ruled out add to the error of the likeliest hypothesis.

        A fault takes some readings to show. Until it is plausible, each adds at most a few times
        ``bound``, since one that no reading can show would otherwise grow without end.
        """
        bank, size, best = self._bank, self._layout.size, self._best()
        weights = np.exp(bank.log_weights - bank.log_weights[best])
        weights /= weights.sum()
        # Faults of odometry or a compass build up unseen. Others count once readings show them.
        differs = bank.sizes != bank.sizes[best]
        unseen = self.priors.unseen if self.agreements else ()  # or else none could ever show
        differs[:, [at for fault, at in bank.faults.items() if fault.owner in unseen]] = False
        least = np.where(differs[:, JUMP], PLAUSIBLE, COVERED) / 2.0
        weights *= ~differs.any(1) | (weights > least)
        some = np.flatnonzero(weights > 1e-7)
        gaps = bank.x[some, :size] - bank.x[best, :size]
        errors = bank.P[some, :size, :size] - bank.P[best, :size, :size]
        errors += gaps[:, :, None] * gaps[:, None, :]
        information = np.linalg.inv(bound)
        shares = np.maximum((errors * information).sum((1, 2)), 1e-9)
        most = _MOST_UNDETECTED * np.maximum(weights[some] / (2.0 * PLAUSIBLE), 1.0) ** 3 / shares
        total = np.tensordot(np.minimum(np.minimum(weights[some] / COVERED, 1.0), most), errors, 1)
        # Where the filter makes more of the readings than the bank does, a fault shows sooner too.
        return total / max(float((bank.P[best, :size, :size] * information).sum()) / size, 1.0)

    def follow(self, hypothesis: Hypothesis) -> None:
        """Note that the cooperative filter is now where this hypothesis is."""
        self._jump = float(self._bank.sizes[hypothesis.member, JUMP])

    def checkpoint(self, hypothesis: Hypothesis) -> Checkpoint:
        """Its whole state."""
        state, covariance, terms = self._bank.extract(hypothesis.member)
        return Checkpoint(self._layout.wrapped(state), covariance, terms)

    def according_to(self, hypothesis: Hypothesis, offset: Fault) -> Array:
        """Where the robot would be, were the far end right that the hypothesis takes as off."""
        terms, bank = offset_terms(offset, self._layout), self._bank
        bank.use(terms, self.time)
        values = bank.values(bank.slots(terms))[[hypothesis.member]]
        pivot = self._pivots.get(offset, 0j)
        return displaced(hypothesis.pose[None], values, pivot, self._layout)[0]

    def inject(self, rival: Hypothesis, pose: Array, covariance: Array, faults: Faults) -> None:
        """Add a jump to a fitted pose, which explains the readings as well as ``rival`` does.

        No linearization reaches a pose that is far away. The two are weighed by their priors.
        """
        bank = self._bank
        row = bank.row(faults, bank.new_jump())
        jumped = rival.moved or CARRIED in rival.faults
        weight = bank.log_weights[rival.member] + math.log(JUMP_CHANCE) * (not jumped)
        weight += self.priors.log_chance(faults) - self.priors.log_chance(rival.faults)
        others = np.flatnonzero(bank.sizes[:, JUMP] != self._injected)
        if self._injected == self._jump or bank.sizes[rival.member, JUMP] == self._injected:
            others = np.arange(len(bank.sizes))
        self._injected = row[JUMP]
        bank.arrange(np.append(others, rival.member), np.vstack([bank.sizes[others], row]))
        bank.assign(-1, pose, covariance, ())
        bank.log_weights[-1] = weight
