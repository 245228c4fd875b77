"""Motion of a state that holds systematic errors after the pose. It may gain and lose them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._linalg import Array, root
from ._motion import MotionModel, Odometry


class Entry(NamedTuple):
    """One systematic error over one tick: a Gauss-Markov process about ``mean``.

    Attributes:
        mean: Its value before anything is measured.
        std: Its standard deviation about that.
        origin: Where the last tick's state held it, or None if it joins the state now.
        decay: The share of its distance from ``mean`` that is left after this tick.
        start: The value and standard deviation with which it joins, if not ``mean`` and ``std``.
        common: If named, half its variance is one process throughout the fleet, of this name.
            Entries of one robot that have the same name share it too.
        widening: A deviation that it gains on this tick, because ``std`` has been raised.
    """

    mean: float
    std: float
    origin: int | None = None
    decay: float = 1.0
    start: tuple[float, float] | None = None
    common: str = ""
    widening: float = 0.0


class Expansion(NamedTuple):
    """The next state, its derivative by the last, and the root of the process noise.

    The last columns of that root multiply the fleet's samples of the names in ``common``.
    """

    state: Array
    A: Array
    noise_root: Array
    common: tuple[str, ...]


class Augmented:
    """The pose moves by ``base``, and ``entries`` follow it in the state.

    Args:
        base: The motion of the pose alone.
        entries: The systematic errors that the state holds after this tick.
        sensitivity: For odometry, the derivative of the true step by those errors.
        radio: The first entry is the bias of the robot's radio.
    """

    def __init__(
        self,
        base: MotionModel,
        entries: Sequence[Entry],
        sensitivity: Array | None = None,
        *,
        radio: bool = False,
    ) -> None:
        self.base, self.entries, self.sensitivity = base, entries, sensitivity
        self.layout = base.layout._replace(calibrated=True, radio=radio)

    def propagate(self, state: Array) -> tuple[Array, Array, Array]:
        """The next state, A and Q."""
        moved, A, noise_root, _ = self.expand(state)
        return moved, A, noise_root @ noise_root.T

    def expand(self, state: Array) -> Expansion:
        """As `propagate`, with the noise in its parts."""
        n = self.layout.size
        common = tuple(dict.fromkeys([one.common for one in self.entries if one.common]))
        size = n + len(self.entries)
        moved, A = np.zeros(size), np.zeros((size, len(state)))
        noise = np.zeros((size, size + len(common)))
        for row, (mean, std, origin, decay, start, name, widening) in enumerate(self.entries, n):
            if origin is None:
                moved[row], noise[row, row] = start or (mean, std)
            else:
                moved[row], A[row, origin] = mean + decay * (state[origin] - mean), decay
                noise[row, row] = (std * std * (1.0 - decay * decay) + widening**2) ** 0.5
            if name:
                shared = size + common.index(name)
                noise[row, row] = noise[row, shared] = noise[row, row] * 0.5**0.5
        if isinstance(self.base, Odometry) and self.sensitivity is not None:
            step = self.base.step + self.sensitivity @ moved[n:]
            moved[:n], A[:n, :n], by_step = self.base.stepped(state[:n], step)
            by_entries = by_step @ self.sensitivity
            A[:n] += by_entries @ A[n:]
            noise[:n] = by_entries @ noise[n:]
            noise[:n, :n] = by_step @ self.base.noise_root
        else:
            moved[:n], A[:n, :n], Q = self.base.propagate(state[:n])
            noise[:n, :n] = root(Q)
        return Expansion(moved, A, noise, common)
