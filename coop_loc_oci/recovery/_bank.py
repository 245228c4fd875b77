"""A bank of Kalman filters, each with its own hypothesis of which faults are present.

The filters are stacked along the first axis of every array. Each holds the pose and only those
error terms that are present in its hypothesis, so a hundred cost little more than a few.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._linalg import Array
from ..calibration import KINDS, Fault, Faults, Term
from ..models import Layout

Indices = NDArray[np.intp]
JUMP = 1  # the column of `sizes` that tells a hypothesis's jumps from another's; column 0 is empty
_STD, _SECONDS, _MEAN, _LARGEST, _LAST_USED = range(5)  # the rows of the table of terms
_OUTLIER = 0.01  # the prior probability that a reading is an outlier
_OUTLIER_SPREAD = 10.0  # how many times wider than a good reading's its distribution is
_TEMPER = 0.5  # evidence counts half, since no hypothesis is exact
# What each operation costs in units of `Budget`, with the linearization that precedes it: a fixed
# part, and a part for each entry of the filters' covariances.
_COSTS = {"arrange": (0.35, 3e-5), "propagate": (0.25, 6e-6), "update": (0.7, 1.5e-5)}
_WIDEST_ANGLE = 1.5  # radians; the most that a fault makes an angle's deviation


class Linearization(NamedTuple):
    """A measurement in each filter: ``residual = H @ error + noise``, with ``cov(noise) = R``."""

    residual: Array
    H: Array
    R: Array


class Bank:
    """The stacked filters. ``sizes`` has a row for each, and a column for each of ``faults``.

    ``x`` and ``P`` have the pose, then that filter's terms, and at least one empty slot. Every term
    that a filter lacks is looked up there, and is zero.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout, size = layout, layout.size
        self.faults: dict[Fault, int] = {}
        self._jumps = self.cost = 0.0
        self.terms: list[Term] = []
        self._numbers: dict[str, int] = {}
        self.sizes, self.log_weights = np.zeros((1, JUMP + 1)), np.zeros(1)
        self.x, self.P = np.zeros((1, size + 1)), np.zeros((1, size + 1, size + 1))
        self._table = np.zeros((5, 0))  # a column for each term, with the rows named above
        self._raisers = np.zeros((2, 0), np.intp)  # the columns of its faults
        self._slots = np.zeros((1, 0), np.intp)  # where each filter has it
        self.velocity_errors = np.zeros((1, size))  # each filter's velocity, less odometry's
        self.stds = np.zeros((1, size + 1))  # of each slot
        self.rates = np.zeros((1, size + 1))  # the inverse of each slot's correlation time
        # What each of odometry's terms has done to the pose, since readings last confirmed it.
        self.signature: tuple[Sequence[Term], Array] = (), np.zeros((size, 0))
        # The same for each term of a sensor that the pose has followed all along.
        self.absorbed: dict[Term, Array] = {}

    def take_cost(self) -> float:
        """The work that has been done since the last call, in units of `Budget`."""
        cost, self.cost = self.cost, 0.0
        return cost

    def _count(self, operation: str) -> None:
        fixed, per_entry = _COSTS[operation]
        self.cost += fixed + per_entry * self.P.size

    def column(self, fault: Fault) -> int:
        """The fault's column in ``sizes``."""
        if fault not in self.faults:
            self.faults[fault] = self.sizes.shape[1]
            self.sizes = np.pad(self.sizes, ((0, 0), (0, 1)))
        return self.faults[fault]

    def new_jump(self) -> float:
        """A number for the column `JUMP` that no hypothesis has had."""
        self._jumps += 1.0
        return self._jumps

    def row(self, faults: Faults, jump: float) -> Array:
        """A hypothesis as a row of ``sizes``."""
        columns = list(map(self.column, faults))
        row = np.zeros(self.sizes.shape[1])
        row[JUMP], row[columns] = jump, list(faults.values())
        return row

    def factors(self, faults: Iterable[Fault]) -> Array:
        """By what factor each filter has the noise that these faults multiply."""
        columns = [0, *map(self.column, faults)]
        return np.maximum(self.sizes[:, columns].max(1), 1.0)

    def use(self, terms: Sequence[Term], now: float) -> None:
        """Make sure that the filters have these terms, as far as their hypotheses call for them."""
        new = [term for term in terms if term.name not in self._numbers]
        for term in new:
            self._numbers[term.name] = len(self.terms)
            self.terms.append(term)
            most = _WIDEST_ANGLE if term.effect == "offset_turn" else np.inf
            entry = [[term.std], [term.seconds], [term.mean], [most], [-np.inf]]
            raisers = [[column] for column in [*map(self.column, term.faults), 0, 0][:2]]
            self._table = np.hstack([self._table, entry])
            self._raisers = np.hstack([self._raisers, raisers])
        if new:
            self._slots = np.pad(self._slots, ((0, 0), (0, len(new))), constant_values=-1)
        numbers = [self._numbers[term.name] for term in terms]
        asleep = np.isinf(self._table[_LAST_USED, numbers]).any()
        self._table[_LAST_USED, numbers] = now
        if asleep:
            self.arrange(np.arange(len(self.x)), self.sizes)

    def retire(self, before: float) -> None:
        """From the next `arrange` on, leave out the terms that were last used before this time."""
        self._table[_LAST_USED, self._table[_LAST_USED] < before] = -np.inf

    def slots(self, terms: Sequence[Term]) -> Indices:
        """Where each filter has each of these terms."""
        return self._slots[:, [self._numbers[term.name] for term in terms]]

    def values(self, slots: Indices) -> Array:
        """What each filter has in these slots of its own."""
        return self.x[np.arange(len(slots))[:, None], slots]

    def scatter(self, matrix: Array, slots: Indices, effects: Array) -> None:
        """Put the columns of ``effects`` into each filter's ``matrix``, at its slots."""
        matrix[np.arange(len(slots))[:, None], :, slots] = effects.swapaxes(-1, -2)

    def arrange(self, parents: Indices, sizes: Array) -> None:
        """Replace the filters by copies of ``parents`` that have these hypotheses."""
        size, (base, seconds, means, most, used) = self.layout.size, self._table
        raised = np.minimum(
            np.maximum(sizes[:, self._raisers[0]], sizes[:, self._raisers[1]]), most
        )
        stds = np.maximum(raised, base) * np.isfinite(used)
        present = stds > 0.0
        members, terms = np.nonzero(present)
        slots = np.where(present, size + present.cumsum(1) - 1, -1)
        new, width = slots[members, terms], size + int(present.sum(1).max(initial=0)) + 1
        origins = np.full((len(sizes), width), -1)
        origins[:, :size], origins[members, new] = range(size), self._slots[parents[members], terms]
        after, self.rates, start = np.zeros((3, len(sizes), width))
        after[members, new], self.rates[members, new] = stds[members, terms], 1.0 / seconds[terms]
        start[members, new] = means[terms]
        rows = parents[:, None]
        before = self.stds[rows, origins]
        # A term that is made smaller shrinks, and one that is made larger gains variance.
        shrink = np.where(after < before, after / np.maximum(before, 1e-300), 1.0)
        self.x = self.x[rows, origins] * shrink + start * (before == 0.0)
        P = self.P[rows[:, None], origins[:, :, None], origins[:, None, :]]
        self.P = P * shrink[:, :, None] * shrink[:, None, :]
        self.sizes, self.stds, self._slots = sizes, after, slots
        self._count("arrange")
        self._open(slice(None), np.maximum(after**2 - before**2, 0.0))
        self.log_weights, self.velocity_errors = (
            self.log_weights[parents],
            self.velocity_errors[parents],
        )

    def remove(self, members: int | slice, faults: Iterable[Fault]) -> None:
        """Take these faults out of some hypotheses. Of two that become alike, the likelier wins."""
        columns, sizes = list(map(self.column, faults)), self.sizes.copy()
        sizes[members, columns] = 0.0
        order = np.argsort(-self.log_weights)
        kept = order[np.sort(np.unique(sizes[order], axis=0, return_index=True)[1])]
        self.arrange(kept, sizes[kept])

    def ruled_out(self, member: int) -> list[Fault]:
        """The constant faults of a hypothesis whose terms it has learned to be zero."""
        slots, found = self._slots[member], []
        for fault, column in self.faults.items():
            if (size := self.sizes[member, column]) and KINDS[fault.kind].constant:
                own = (self._raisers == column).any(0) & (slots >= 0)
                values = self.x[member, slots[own]] - self._table[_MEAN, own]
                stds = np.sqrt(self.P[member].diagonal()[slots[own]])
                if own.any() and (abs(values) + 2.0 * stds < np.minimum(4.0 * stds, size)).all():
                    found.append(fault)
        return found

    def reopen(self, member: int, other: int) -> None:
        """Let the terms that are larger in one filter than in the ``other`` change at once."""
        mine, theirs = self._slots[member], self._slots[other]
        variances = np.zeros((1, self.x.shape[1]))
        variances[0, mine] = self.stds[member, mine] ** 2 - self.stds[other, theirs] ** 2
        self._open(slice(member, member + 1), np.maximum(variances, 0.0))

    def _open(self, members: slice, variances: Array) -> None:
        """Add to the terms' variances. They have affected the pose while they went unseen."""
        size, P = self.layout.size, self.P[members]
        on_pose = np.zeros((len(variances), size, variances.shape[1]))
        terms, effects = self.signature
        effects = np.column_stack([effects, *self.absorbed.values()])
        self.scatter(on_pose, self.slots([*terms, *self.absorbed])[members], effects)
        cross = on_pose * variances[:, None, :]
        np.einsum("kii->ki", P)[:] += variances
        P[:, :size] += cross
        P[:, :, :size] += cross.swapaxes(1, 2)
        P[:, :size, :size] += cross @ on_pose.swapaxes(1, 2)

    def add_variance(self, variances: Array) -> None:
        """Add to the first entries of each filter's diagonal."""
        np.einsum("kii->ki", self.P)[:, : variances.shape[1]] += variances

    def assign(self, member: int, state: Array, bound: Array, terms: Sequence[Term]) -> None:
        """Give one filter a state of the pose and then ``terms``. Its other terms start anew."""
        size, slots = self.layout.size, self.slots(terms)[member]
        given = np.concatenate([np.arange(size), size + np.flatnonzero(slots >= 0)])
        places = np.concatenate([np.arange(size), slots[slots >= 0]])
        self.x[member], self.P[member] = 0.0, np.diag(self.stds[member] ** 2)
        self.x[member, places] = state[given]
        self.P[member][np.ix_(places, places)] = bound[np.ix_(given, given)]

    def extract(self, member: int) -> tuple[Array, Array, tuple[Term, ...]]:
        """One filter's state, its covariance, and the terms that follow its pose."""
        terms = tuple([self.terms[n] for n in np.flatnonzero(self._slots[member] >= 0).tolist()])
        size = self.layout.size + len(terms)
        return self.x[member, :size].copy(), self.P[member, :size, :size].copy(), terms

    def propagate(self, seconds: float, moved: Array, A_pose: Array, Q: Array) -> None:
        """Move the poses, whose derivative by the whole state is ``A_pose``. The terms decay."""
        size, decay = self.layout.size, np.exp(-seconds * self.rates)
        rows = A_pose @ self.P
        self.x = self.x * decay
        self.x[:, :size] = moved
        self.P *= decay[:, :, None] * decay[:, None, :]
        self.P[:, :size] = rows * decay[:, None, :]
        self.P[:, :, :size] = self.P[:, :size].swapaxes(1, 2).copy()
        self.P[:, :size, :size] = rows @ A_pose.swapaxes(-1, -2) + Q
        self._count("propagate")
        self.add_variance(self.stds**2 * (1.0 - decay**2))

    def chi_squares(self, linear: Linearization, members: slice = slice(None)) -> Array:
        """The squared innovations of some filters, in units of their covariances."""
        residual, H, R = (part[members] for part in linear)
        S = H @ self.P[members] @ H.swapaxes(1, 2) + R
        return (residual * np.linalg.solve(S, residual[:, :, None])[:, :, 0]).sum(1)

    def update(self, linear: Linearization) -> Array:
        """Fuse and weigh a measurement. Gives the probability, in each filter, that it is good.

        An outlier comes from a Student's t distribution of three degrees of freedom, and changes
        nothing. Each filter takes the mean and the covariance of the two cases.
        """
        self._count("update")
        residual, H, R = linear
        count, PH = residual.shape[1], self.P @ H.swapaxes(1, 2)
        S = H @ PH + R
        inverse: NDArray[np.floating]
        if count == 1:
            inverse, log_volume = 1.0 / S, np.log(S[:, 0, 0])
        else:
            inverse, log_volume = np.linalg.inv(S), np.linalg.slogdet(S)[1]
        weighted = inverse @ residual[:, :, None]
        square = (residual * weighted[:, :, 0]).sum(1)
        # One density for all, or gross outliers would favour hypotheses with a large variance.
        best = self.log_weights.argmax()
        tail = (3.0 + count) / 2.0 * np.log1p(square[best] / (3.0 * _OUTLIER_SPREAD**2))
        outlier = np.log(_OUTLIER / _OUTLIER_SPREAD**count) - tail - log_volume[best] / 2.0
        fitting = -(square + log_volume) / 2.0
        either = np.logaddexp(fitting, outlier)
        good = np.exp(fitting - either)[:, None, None]
        self.x += (good * (PH @ weighted))[:, :, 0]
        spread = good * (inverse - (1.0 - good) * (weighted @ weighted.swapaxes(1, 2)))
        P = self.P - PH @ spread @ PH.swapaxes(1, 2)
        self.P = np.asarray(0.5 * (P + P.swapaxes(1, 2)), float)
        weights = self.log_weights + _TEMPER * either
        weights[~np.isfinite(weights)] = -1e9  # a filter that has diverged
        self.log_weights = weights - weights.max()
        return good[:, 0, 0]
