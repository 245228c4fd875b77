"""Which hypotheses the filter bank holds: the likeliest so far, and those one change from them."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import zip_longest

import numpy as np

from .._linalg import Array
from ..calibration import KINDS, ODOMETRY, Fault, Faults
from ..models import Layout
from ._bank import JUMP, Bank

# The deviations, in metres and radians, by which a robot may be found to have been moved.
_JUMPS = (0.4, 0.1), (2.0, 0.03), (2.0, 1.0), (15.0, 1.0)
_MISSED_MOTION = [Fault(kind, ODOMETRY) for kind in ("carried", "slip", "white")]
_CHANGE, _END = 3e-3, 1e-2  # the prior probabilities that a fault changes its size, and ends
_TOGETHER = 1e-3  # the same for several sources that fail at once
_RARER = 4.0  # how much less likely each size of a fault is than the one before
_RELATED = 10.0  # how much likelier a source that is wrong in one way is to be wrong in another
# No hypothesis is begun once the filters' covariances have so many entries, within these counts.
_MOST_ENTRIES, _HYPOTHESES = 70_000, (50, 140)
_RIVALS = 16  # kept beside the new hypotheses, so that a wrong choice can be undone
# A hypothesis with more variance loses weight until the data favour it. It may fall this far, in
# log probability, before it is begun anew.
_GRACE = 3.0
_COST_PER_HYPOTHESIS = 0.007  # in units of `Budget`

_Child = tuple[int, Array, float, int]  # its parent, its row, its prior, and the number of its jump


def changes(fault: Fault, size: float, chance: float) -> Iterator[tuple[float, float]]:
    """The sizes to which a fault may change from this one, each with its prior probability."""
    kind = KINDS[fault.kind]
    if not size:
        yield from ((first, chance / _RARER**number) for number, first in enumerate(kind.sizes))
        return
    yield from ((0.0, _END), (4.0 * size, min(chance, _CHANGE / 2)))
    if not kind.constant:
        yield 2.0 * size, _CHANGE
        if size > kind.sizes[0]:
            yield 0.5 * size, _CHANGE


def is_lift(fault: Fault, size: float) -> bool:
    """Whether odometry misses so much that the robot is as good as being carried.

    To begin at that size counts as a jump, which is not followed until outliers are ruled out.
    """
    return fault in _MISSED_MOTION and size >= KINDS[fault.kind].sizes[-1]


def spawn(
    bank: Bank,
    parents: Collection[int],
    chances: Mapping[Fault, float],
    jump: float,
    spent: Collection[int],
    together: Sequence[Faults] = (),
) -> None:
    """Try every change of the ``parents`` that may have happened just now.

    ``chances`` has the faults that readings can show at present, and ``jump`` is a jump's. A
    hypothesis that is held already goes on, unless it is far less likely than anew. One that is
    ``spent`` has learned that its fault was absent. It keeps its past only if that has earned it
    weight, and its fault may then take a new value. Each of ``together`` is tried in place of a
    parent's faults, since no single change leads to several sources that fail at once.
    """
    joint = [bank.row(faults, 0.0) for faults in together]
    columns, weights = list(map(bank.column, chances)), bank.log_weights.tolist()
    held = {row.tobytes(): member for member, row in enumerate(bank.sizes)}
    # For each hypothesis: the filter to copy, its log weight, and the number of its jump.
    chosen = {bank.sizes[one].tobytes(): (one, weights[one], -1) for one in parents}
    room = np.clip(_MOST_ENTRIES // bank.x.shape[1] ** 2, *_HYPOTHESES)
    families = [_children(bank, parent, columns, chances, jump) for parent in parents]
    families += [_replaced(bank, parent, joint) for parent in parents]
    for siblings in zip_longest(*families):
        if len(chosen) >= room:
            break
        for parent, row, chance, number in filter(None, siblings):
            key, weight = row.tobytes(), weights[parent] + math.log(chance)
            old = held.get(key, -1)
            if old >= 0 and weights[old] > weight - _GRACE * (old not in spent):
                if old in spent and key not in chosen:
                    bank.reopen(old, parent)
                chosen.setdefault(key, (old, weights[old], -1))
            elif key not in chosen or chosen[key][1] < weight:
                chosen[key] = parent, weight, number
    others = sorted(held.keys() - chosen.keys(), key=lambda key: (-weights[held[key]], key))
    chosen |= {key: (held[key], weights[held[key]], -1) for key in others[:_RIVALS]}
    sources, log_weights, jumps = map(np.array, zip(*chosen.values(), strict=True))
    bank.arrange(sources, np.frombuffer(b"".join(chosen)).reshape(len(chosen), -1).copy())
    bank.log_weights = log_weights
    bank.cost += _COST_PER_HYPOTHESIS * len(chosen)
    bank.add_variance(_jump_variances(bank.layout)[jumps])


def _replaced(bank: Bank, member: int, rows: Sequence[Array]) -> Iterator[_Child]:
    for row in rows:
        child = np.pad(row, (0, bank.sizes.shape[1] - len(row)))
        child[JUMP] = bank.sizes[member, JUMP]
        yield member, child, _TOGETHER, -1


def _children(
    bank: Bank, member: int, columns: list[int], chances: Mapping[Fault, float], jump: float
) -> Iterator[_Child]:
    parent = bank.sizes[member]
    sizes = parent.tolist()
    broken = {fault.owner for fault, column in bank.faults.items() if sizes[column]}
    for number in range(len(_JUMPS)):
        child = parent.copy()
        child[JUMP] = bank.new_jump()
        yield member, child, jump, number
    # The faults that the parent has come first, so that there is always room to end them.
    listed = sorted(zip(columns, chances.items(), strict=True), key=lambda pair: not sizes[pair[0]])
    for column, (fault, chance) in listed:
        related = fault.owner in broken and not (sizes[column] or fault.is_shift)
        for size, probability in changes(fault, sizes[column], chance * _RELATED**related):
            child = parent.copy()
            child[column] = size
            if not sizes[column] and is_lift(fault, size):
                child[JUMP] = bank.new_jump()
            yield member, child, probability, -1


def _jump_variances(layout: Layout) -> Array:
    """A row for each jump, and a last one for none."""
    variances = np.zeros((len(_JUMPS) + 1, layout.size))
    for row, (distance, turn) in enumerate(_JUMPS):
        variances[row, : layout.positions] = distance**2
        if layout.yaw:
            variances[row, -1] = turn**2
    return variances
