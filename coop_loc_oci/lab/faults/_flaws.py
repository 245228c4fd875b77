"""The ways in which a sensor's signal is spoiled, for any sensor."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._linalg import Array

FLAWS = (
    "offset",
    "scale",
    "sign",
    "unit",
    "delay",
    "frozen",
    "lasting",
    "noise",
    "drift",
    "unsensed",
)
TIMINGS = ("always", "begins", "ends")
_FEET = 1.0 / 0.3048


class Signal(NamedTuple):
    """A healthy sensor's readings: a row for each of ``times``, with the noise in them.

    ``std`` is that noise's deviation, and ``small`` an error that begins to matter, by column.
    """

    times: Array
    values: Array
    std: Array
    small: Array
    angles: tuple[int, ...] = ()


def spoiled(
    signal: Signal, flaw: str, active: NDArray[np.bool_], rng: np.random.Generator
) -> Array:
    """The values with a flaw of a random size in the rows that are ``active``."""
    times, values, std, small, angles = signal
    count, width = values.shape
    column, way = int(rng.integers(width)), rng.normal(size=width)
    way, size = way / np.linalg.norm(way), float(np.exp(rng.uniform(0.0, math.log(8.0))))
    lengths = [one for one in range(width) if one not in angles] or list(angles)
    first, bad = int(np.argmax(active)), values.copy()
    if flaw == "offset":
        bad += small * size * way
    elif flaw == "scale":
        bad[:, lengths] *= (1.0 + 0.08 * size) ** rng.choice([-1, 1])
    elif flaw == "sign":
        bad[:, column] *= -1.0
    elif flaw == "unit":
        bad[:, lengths] *= _FEET if len(angles) < width else math.degrees(1.0)
    elif flaw == "delay":
        bad = values[np.searchsorted(times, times - 0.2 * size)]
    elif flaw == "frozen":
        bad[:] = values[first]
    elif flaw == "lasting":
        kept = np.exp(-np.diff(times, prepend=-np.inf) / rng.uniform(3.0, 60.0))
        error = np.zeros(width)
        for row, fresh in enumerate(rng.normal(size=(count, width))):
            error = kept[row] * error + math.sqrt(1.0 - kept[row] ** 2) * fresh
            bad[row] += 0.5 * small * size * error
    elif flaw == "noise":
        bad += 2.5 * std * size * rng.normal(size=(count, width))
    elif flaw == "drift":
        bad += small * size * way * (times - times[first])[:, None] / 8.0
    else:
        bad[:, column] = 0.0
    return np.where(active[:, None], bad, values)
