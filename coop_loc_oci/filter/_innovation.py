"""How each reading that bears on a robot's own pose fared at the gate."""

from collections.abc import Sequence
from typing import NamedTuple

from .._linalg import Array
from ._observations import Observation


class Innovation(NamedTuple):
    """A reading less its prediction.

    Attributes:
        neighbour: The robot at its other end, if there is one.
        number: Its place among the robot's own readings, or -1 if it is the neighbour's.
        residual: The innovation.
        covariance: A bound on its covariance.
        jacobian: Its derivative by the robot's own pose.
        angles: The rows that are angles.
        gated: It failed the gate.
        gate: The probability of its source's own gate, if that has one.
    """

    neighbour: str
    number: int
    residual: Array
    covariance: Array
    jacobian: Array
    angles: tuple[int, ...]
    gated: bool
    gate: float | None = None


def innovations_of(
    tested: Sequence[tuple[Observation, Array, bool]], names: Sequence[str], size: int
) -> list[Innovation]:
    """Those in which the first of the robots ``names`` takes part. Its pose has this size."""
    return [
        Innovation(
            names[max(places)] if max(places) else "",
            -1 if places[0] else sighting.number,
            linear.residual,
            covariance,
            linear.jacobians[places.index(0)][:, :size],
            sighting.model.angles,
            gated,
            sighting.gate,
        )
        for (places, sighting, linear), covariance, gated in tested
        if 0 in places and max(places) < len(names)
    ]
