"""Multiple-model adaptive estimation: run the filter bank over the history, and on from there."""

import math
from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile

import numpy as np

from .._errors import InputError
from .._linalg import Array
from ..calibration import CARRIED, JUMP_CHANCE, KINDS, Fault, Faults, Inputs, pose_effect
from ..models import YAW, Layout
from ._bank import JUMP, Bank, Linearization
from ._bank_models import compare_turns, linearize, predict
from ._budget import Budget, Task, Work
from ._decision import Checkpoint
from ._history import History, Pending, Tick
from ._hypotheses import spawn
from ._innovation import chi_square_limit
from ._measurement import Measurement
from ._posterior import COVERED, PLAUSIBLE, Hypothesis, is_apart
from ._priors import Priors
from ._vote import Agreement, Trust

_REPLAYED = 8.0  # seconds before the alarm from which the bank starts
_IN_FULL, _THINNED = 1.5, 3.0  # of those, so many are replayed in full, and the rest this much less
_SPAWN_EVERY = 0.5  # seconds
_SURPRISE = 2e-3  # the chance of an innovation on which new hypotheses are tried at once
_SPACING = 0.09  # the least seconds between the readings of one stream
_READINGS_A_SECOND, _MOST_IN_A_TICK = 20.0, 4
_MOST_STREAMS, _SUSPECT_STREAMS = 8, 4  # whose terms the filters hold: any, and more for suspects
_MOST_TERMS = 600  # that a bank may have met before it is begun anew
_IDLE = 15.0  # seconds after its last reading for which a source counts, and its terms are held
_CARRIED_FOR = 5.0  # seconds, on average; other faults last for as long as readings show them
_MOST_UNDETECTED = 10.0  # times the bound, for each fault that no reading has shown


class Diagnosis:
    """One run of the filter bank, from an alarm until the sources agree. Times are in seconds."""

    def __init__(self, layout: Layout, history: History, sought: dict[Fault, float]) -> None:
        self._layout, self._history, self._bank = layout, history, Bank(layout)
        first = next(
            tick
            for tick in history.ticks
            if tick.before is not None and tick.inputs.time >= history.now - _REPLAYED
        )
        assert first.before is not None
        self.time = first.inputs.time - first.inputs.seconds / 2  # of the tick that it works on
        self.newest = self._spawned = -math.inf  # the time of the last measurement, and spawn
        self.neighbours: set[str] = set()  # whose readings it has used
        self.agreements: dict[str, Agreement] = {}  # by far end
        self._task: Task[None] = Task()
        self._finished = self.time  # the time of the last tick that it has worked through
        self._trust: Mapping[str, Trust] = {}
        self._explanations: Sequence[frozenset[str]] = ()
        self._suspects: Collection[str] = ()
        self._alarm = history.now
        self.priors = Priors(first.faults, self.time, sought)
        self._streams: dict[str, float] = {}  # when each was last used
        self._of_neighbours: set[str] = set()  # the streams that involve a neighbour
        self._pivots: dict[Fault, complex] = {}  # about which each far end may be turned
        self._injected = -1.0  # the jump to the last fitted pose, which the next replaces
        self._jump = 0.0  # the one that the cooperative filter has made
        self._bank.sizes = self._bank.row(first.faults, 0.0)[None]
        self._bank.use(first.before.terms, self.time)
        self._bank.assign(0, *first.before)

    @property
    def is_current(self) -> bool:
        """Whether it has caught up with the robot."""
        return self._finished >= self._history.now

    @property
    def weighed(self) -> float:
        """When it last had a measurement or new hypotheses."""
        return max(self.newest, self._spawned)

    def is_outdated(self, trusted: Collection[str], restarted: Collection[str]) -> bool:
        """Whether to begin anew: it used neighbours that no longer count, is full, or fell behind.

        Trust can flicker, so a bank is not given up for that before it has caught up.
        """
        now = self._history.now
        distrusted = not self.neighbours <= set(trusted) and self._finished > now - _IN_FULL
        behind, full = now - self.time > 2.0 * _REPLAYED, len(self._bank.terms) > _MOST_TERMS
        return distrusted or behind or full or not self.neighbours.isdisjoint(restarted)

    def advance(
        self, trust: Mapping[str, Trust], explanations: Sequence[frozenset[str]], budget: Budget
    ) -> None:
        """Work through the ticks that have come, as far as the budget allows.

        ``trust`` has the neighbours that count. The sources in solution separation's
        ``explanations`` are looked at first.
        """
        self._trust, self._explanations = trust, explanations
        self._suspects = frozenset().union(*explanations)
        self._task.run(budget, self._catch_up, self._history.now)

    def _catch_up(self) -> Work[None]:
        history = self._history
        while self.time < history.now:
            later = takewhile(lambda tick: tick.inputs.time > self.time, reversed(history.ticks))
            for tick in reversed(list(later)):
                yield from self._run(tick)

    def _run(self, tick: Tick) -> Work[None]:
        bank, inputs = self._bank, tick.inputs
        measurements = self._choose(tick)
        self.time = inputs.time
        self.priors.note_motion(inputs)
        self.priors.note_radios(tick.radio_bias)
        bank.use(inputs.step.terms + (inputs.wheels.terms if inputs.wheels else ()), self.time)
        if measurements:
            self._note(measurements, self._trust)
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
        fits = []
        for measurement in measurements:
            yield bank.take_cost()
            fits.append(self._measure(measurement, inputs))
        if fits and all(fits):
            bank.signature = (), bank.signature[1][:, :0]
        self._finished = self.time
        yield bank.take_cost()

    def _choose(self, tick: Tick) -> list[Measurement]:
        """A few of the tick's readings, of the few streams that the bank has room for."""
        now, streams, chosen = tick.inputs.time, self._streams, list[Measurement]()
        for name in [name for name, used in streams.items() if used < now - _IDLE]:
            del streams[name]
        live = sum(used > now - 1.0 for used in streams.values())
        spacing = max(_SPACING, live / _READINGS_A_SECOND) * self._stride(now)
        for pending in sorted(tick.readings, key=self._urgency):
            name, end = pending.terms.stream, pending.terms.offset.owner
            due = now - streams.get(name, -math.inf) >= spacing or self._has_just_failed(end, now)
            due = due and len(chosen) < _MOST_IN_A_TICK and self._has_room(pending)
            counts = pending.counts(self._trust) and pending.map == self._history.map
            if due and counts and pending.measurement:
                streams[name] = now
                self._of_neighbours.update([name] if pending.neighbour else [])
                chosen.append(pending.measurement)
        return chosen

    def _has_room(self, pending: Pending) -> bool:
        """Whether the filters hold this stream's terms, or can. A neighbour's are twice as many."""
        if pending.terms.stream in self._streams:
            return True
        theirs = len(self._of_neighbours.intersection(self._streams))
        taken = 2 * theirs if pending.neighbour else len(self._streams) - theirs
        return taken < _MOST_STREAMS + _SUSPECT_STREAMS * (pending.source in self._suspects)

    def _stride(self, time: float) -> float:
        """By what factor to thin out the work, so that the bank soon catches up with the alarm."""
        early, behind = time < self._alarm - _IN_FULL, time < self._history.now - _REPLAYED / 2.0
        return _THINNED if early or behind else 1.0

    def _urgency(self, pending: Pending) -> tuple[float, bool]:
        """Orders readings: those of the streams that have waited longest, and suspects', first."""
        return self._streams.get(
            pending.terms.stream, -math.inf
        ), pending.source not in self._suspects

    def _has_just_failed(self, end: str, now: float) -> bool:
        since = self.agreements[end].failing_since if end in self.agreements else None
        return since is not None and now - since < 2.0 * _SPACING

    def _note(self, measurements: list[Measurement], trust: Mapping[str, Trust]) -> None:
        now = self.time
        self.agreements = {e: one for e, one in self.agreements.items() if one.last > now - _IDLE}
        for one in measurements:
            self.priors.note(one, now)
            self.neighbours.update(filter(None, [one.neighbour]))
            if one.features != [YAW]:  # a heading alone says nothing of a jump
                self.agreements.setdefault(one.terms.offset.owner, Agreement(now))
        self.priors.note_far_ends(self.agreements, trust)

    def _measure(self, measurement: Measurement, inputs: Inputs) -> bool:
        """Fuse a measurement. Gives whether it fits the likeliest hypothesis with no jump."""
        bank, terms = self._bank, measurement.terms
        if terms.offset not in self._pivots:  # for a fix, the robot; or else the far end
            place = (
                measurement.theirs
                if measurement.looks or measurement.neighbour
                else bank.x[self._best()]
            )
            self._pivots[terms.offset] = complex(place[0], place[1]) if self._layout.yaw else 0j
        arguments = bank, measurement, inputs, self._pivots[terms.offset], self._history
        try:
            linear = linearize(*arguments)
            self._note_absorbed(measurement)
            linear = linearize(*arguments) if self._spawn(linear) else linear
        except InputError:  # from a user's model, whose reading the filter refuses too
            return True
        good, best = bank.update(linear), self._best_unmoved()
        self.newest = self.time
        shifts = list(map(bank.column, terms.shifts))
        off = bank.sizes[best, shifts].any()
        if len(self.agreements) > 1:  # beside another source, one that wanders so far has no say
            wanders = [bank.column(fault) for fault in terms.faults if fault.kind == "lasting"]
            off |= (bank.sizes[best, wanders] >= KINDS["lasting"].sizes[-1]).any()
        fits, before = good[best] > 0.5 and not off, self.agreements.get(terms.offset.owner)
        if before is not None:
            since = None if fits else before.failing_since or self.time
            self.agreements[terms.offset.owner] = Agreement(self.time, since)
        return bool(fits)

    def _note_absorbed(self, measurement: Measurement) -> None:
        """A sensor's lever arm looks like a shift of the pose, so the pose has taken it up."""
        state = self._bank.x[self._best()]
        for term in measurement.terms.added:
            if (
                term.effect == "lever"
                and (shift := pose_effect(term, self._layout, state, None)) is not None
            ):
                self._bank.absorbed[term] = -shift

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
        if not (
            surprised or self.priors.has_news
        ) and self.time - self._spawned < _SPAWN_EVERY * self._stride(self.time):
            return False
        self._spawned = self.time
        spent = set()  # those that are surprised as much
        if surprised:
            squares, weights = bank.chi_squares(linear), bank.log_weights - bank.log_weights[best]
            spent = set(np.flatnonzero((squares > squares[best] / 2.0) & (weights < -2.0)).tolist())
        bank.retire(self.time - _IDLE)
        chances, jump = self.priors.at(self.time, self._suspects)
        together = list(self.priors.together(self._explanations))
        spawn(bank, dict.fromkeys([best, self._best_unmoved()]), chances, jump, spent, together)
        if gone := self.priors.expire(self.time):
            bank.remove(slice(None), gone)
        # A fault that is learned to be zero fits as well as none, so no reading would end it.
        if not surprised and (absent := bank.ruled_out(self._best())):
            bank.remove(self._best(), absent)
        return True

    def hypotheses(self, near: Array, reach: float, known: Faults) -> list[Hypothesis]:
        """The plausible hypotheses within ``reach`` of ``near``, the likeliest first.

        ``known`` has the faults that the cooperative filter allows for.
        """
        bank, size, count = self._bank, self._layout.size, self._layout.positions
        far = ~(np.linalg.norm(bank.x[:, :count] - near[:count], axis=1) <= reach)
        bank.log_weights[far & (bank.sizes[:, JUMP] != self._jump)] = -1e9
        weights = np.exp(bank.log_weights - bank.log_weights.max())
        weights /= weights.sum()
        order = np.argsort(-weights)[: max(int((weights >= PLAUSIBLE).sum()), 1)].tolist()
        listed = [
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
        best = listed[0]
        if not best.faults or not all(f.is_constant and not f.is_shift for f in best.faults):
            return listed
        # A lever arm that shows only now has had the pose off all along: the robot has not jumped.
        if any(fault.kind == "lever" and fault not in known for fault in best.faults):
            self.follow(best)
            listed[0] = best = best._replace(moved=False)
        if best.moved:
            return listed
        # Where constants put the robot in the same place as a jump does, it is there either way.
        return [
            hypothesis._replace(
                moved=hypothesis.moved
                and is_apart(hypothesis.pose, hypothesis.covariance, best, self._layout)
            )
            for hypothesis in listed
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
        """A hypothesis's whole state, to restart the cooperative filter from."""
        state, covariance, terms = self._bank.extract(hypothesis.member)
        return Checkpoint(self._layout.wrapped(state), covariance, terms)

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
