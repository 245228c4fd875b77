"""The ways in which a sensor's signal is spoiled, for any sensor."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._linalg import Array

SIGNAL_FLAWS = (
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
GEOMETRIC_FLAWS = ("mount", "tilt", "world_tilt")
# The order is part of the seeds.
FLAWS = (*SIGNAL_FLAWS, "warp", "axis_frozen", "axis_wrong", *GEOMETRIC_FLAWS)
TIMINGS = ("always", "begins", "ends")
_FEET = 1.0 / 0.3048
_ON_ONE_AXIS = ("offset", "scale", "lasting", "drift")  # what `axis_wrong` draws from
_WAVES = 4  # in each axis of a warp


class Signal(NamedTuple):
    """A healthy sensor's readings: a row for each of ``times``, with the noise in them.

    ``std`` is that noise's deviation, and ``small`` an error that begins to matter, by column.
    ``exact`` is the readings without their noise.
    """

    times: Array
    values: Array
    std: Array
    small: Array
    angles: tuple[int, ...]
    exact: Array


def flaw_size(rng: np.random.Generator) -> float:
    """A size from 1 to 8, in units of the least error that matters."""
    return float(np.exp(rng.uniform(0.0, math.log(8.0))))


def flawed_axis(rng: np.random.Generator, width: int) -> int:
    """The column that a flaw of one axis spoils. It is the first thing that `spoiled` draws."""
    return int(rng.integers(width))


def spoiled(
    signal: Signal, flaw: str, active: NDArray[np.bool_], rng: np.random.Generator
) -> Array:
    """The values with a flaw of a random size in the rows that are ``active``."""
    times, values, std, small, angles, _ = signal
    count, width = values.shape
    column, way = flawed_axis(rng, width), rng.normal(size=width)
    way, size = way / np.linalg.norm(way), flaw_size(rng)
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
    elif flaw == "unsensed":
        bad[:, column] = 0.0
    elif flaw == "warp":
        bad += 0.5 * small * size * _warp(signal, rng)
    elif flaw == "axis_frozen":
        bad[:, column] = values[first, column]
    elif flaw == "axis_wrong":
        only = [column]
        axis = Signal(times, values[:, only], std[only], small[only], (), signal.exact[:, only])
        bad[:, only] = spoiled(axis, str(rng.choice(_ON_ONE_AXIS)), active, rng)
    else:
        raise ValueError(f"{flaw!r} is not a flaw of a signal")
    return np.where(active[:, None], bad, values)


def _warp(signal: Signal, rng: np.random.Generator) -> Array:
    """A random smooth function of what is read, with unit variance: a sum of plane waves.

    An angle enters by its sine and cosine, so that the function has no step where it wraps.
    """
    angles = list(signal.angles)
    inputs = np.column_stack([signal.exact, np.cos(signal.exact[:, angles])])
    inputs[:, angles] = np.sin(inputs[:, angles])
    inputs /= np.maximum(inputs.std(0), [*signal.small, *signal.small[angles]])
    width, count = len(signal.small), inputs.shape[1]
    frequencies = rng.normal(size=(_WAVES, count, width)) / math.sqrt(count)
    phases = rng.uniform(0.0, math.tau, (_WAVES, 1, width))
    return math.sqrt(2.0 / _WAVES) * np.sin(inputs @ frequencies + phases).sum(0)
