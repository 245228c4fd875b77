"""Which hypotheses the filter bank holds: the likeliest so far, and those one change from them."""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from .._linalg import Array
from ..calibration import KINDS, ODOMETRY, Fault
from ..models import Layout
from ._bank import JUMP, Bank

# The deviations, in metres and radians, by which a robot may be found to have been moved.
_JUMPS = (0.4, 0.1), (2.0, 0.03), (2.0, 1.0), (15.0, 1.0)
_UNFELT = [Fault(kind, ODOMETRY) for kind in ("carried", "slip", "white")]
_CHANGE, _END = 3e-3, 1e-2  # the prior probabilities that a fault changes its size, and ends
_RARER = 4.0  # how much less likely each size of a fault is than the one before
_RELATED = 10.0  # how much likelier a source that is wrong in one way is to be wrong in another
_RIVALS = 16  # kept beside the new hypotheses, so that a wrong choice can be undone
# A hypothesis pays for its larger prior before the data bear it out. It is given this much time,
# in log probability, before it is begun anew.
_GRACE = 3.0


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
    return fault in _UNFELT and size >= KINDS[fault.kind].sizes[-1]


def spawn(
    bank: Bank,
    parents: Collection[int],
    chances: Mapping[Fault, float],
    jump: float,
    spent: Collection[int],
) -> None:
    """Try every change of the ``parents`` that may have come about just now.

    ``chances`` has the faults that readings can show at present, and ``jump`` is a jump's. A
    hypothesis that is held already goes on, unless it is far less likely than anew. One that is
    ``spent`` has learned that its fault was absent. It keeps its past only if that has earned it
    weight, and its fault may then take a new value.
    """
    columns, weights = list(map(bank.column, chances)), bank.log_weights.tolist()
    held = {row.tobytes(): member for member, row in enumerate(bank.sizes)}
    # For each hypothesis: the filter to copy, its log weight, and the number of its jump.
    chosen = {bank.sizes[one].tobytes(): (one, weights[one], -1) for one in parents}
    for parent in parents:
        for row, chance, number in _children(bank, parent, columns, chances, jump):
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
    bank.add_variance(_jump_variances(bank.layout)[jumps])


def _children(
    bank: Bank, member: int, columns: list[int], chances: Mapping[Fault, float], jump: float
) -> Iterator[tuple[Array, float, int]]:
    parent = bank.sizes[member]
    sizes = parent.tolist()
    broken = {fault.owner for fault, column in bank.faults.items() if sizes[column]}
    for column, (fault, chance) in zip(columns, chances.items(), strict=True):
        related = fault.owner in broken and not (sizes[column] or fault.is_shift)
        for size, probability in changes(fault, sizes[column], chance * _RELATED**related):
            child = parent.copy()
            child[column] = size
            if not sizes[column] and is_lift(fault, size):
                child[JUMP] = bank.new_jump()
            yield child, probability, -1
    for number in range(len(_JUMPS)):
        child = parent.copy()
        child[JUMP] = bank.new_jump()
        yield child, jump, number


def _jump_variances(layout: Layout) -> Array:
    """A row for each jump, and a last one for none."""
    variances = np.zeros((len(_JUMPS) + 1, layout.size))
    for row, (distance, turn) in enumerate(_JUMPS):
        variances[row, : layout.positions] = distance**2
        if layout.yaw:
            variances[row, -1] = turn**2
    return variances
