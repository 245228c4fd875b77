"""The ways in which a source can be wrong. A fault is an error term that is larger than its prior.

To look for a new kind of fault, add a row here and give `Terms` a term that it raises.
"""

from collections.abc import Mapping
from typing import NamedTuple

ODOMETRY, WHEELS = "odom", "wheels"  # with a gyro, the first has its turn and the second their own


class Fault(NamedTuple):
    """One of `KINDS`, of an ``owner``: a source, a kind of source, a landmark or a neighbour."""

    kind: str
    owner: str

    @property
    def is_shift(self) -> bool:
        """Whether it shifts all of a source's readings alike, as a jump of the robot would."""
        return self.kind in ("offset", "bias")

    @property
    def is_constant(self) -> bool:
        """Whether it is one number to be learned, and not noise."""
        return KINDS[self.kind].constant


CARRIED = Fault("carried", ODOMETRY)
Faults = Mapping[Fault, float]  # the size of each that is present


class Kind(NamedTuple):
    """A kind of fault.

    Attributes:
        sizes: The standard deviations at which it is first tried, in ``unit``.
        chance: The prior probability of the first size.
        constant: It is one number to be learned. Otherwise it is noise, whose size may change.
        unit: What its size is measured in.
        text: What the user is told.
    """

    sizes: tuple[float, ...]
    chance: float
    constant: bool
    unit: str
    text: str


# A robot that was carried and a source that is off by a constant give the same readings, unless a
# second source tells them apart. The robot is then taken to have been carried, so a source's offset
# is as unlikely as two jumps.
JUMP_CHANCE = 1e-3
OFFSET_CHANCE = JUMP_CHANCE**2
_USUAL = 3e-3
_STATED = "times its stated deviation"

KINDS = {
    "white": Kind((2.0, 6.0, 30.0), _USUAL, False, _STATED, "is noisier than it states"),
    "lasting": Kind((2.0, 8.0, 40.0), _USUAL / 3, False, _STATED, "has an error that wanders"),
    "drift": Kind((0.15, 0.8), _USUAL / 3, False, "m", "has an error that drifts, for all targets"),
    "bias": Kind((4.0, 30.0, 300.0), OFFSET_CHANCE, True, _STATED, "is off by a constant"),
    "offset": Kind((0.4, 3.0, 30.0), OFFSET_CHANCE, True, "m", "gives another place or heading"),
    "delay": Kind((0.15, 0.8), _USUAL / 3, True, "s", "has stamps that are early or late"),
    "scale": Kind((0.08, 0.4, 2.0), _USUAL, True, "", "has the wrong scale"),
    "range_bias": Kind((0.4, 3.0), _USUAL, True, "m", "reads long or short, as from antenna delay"),
    "angle": Kind((0.06,), _USUAL, True, "rad", "is slightly turned from where its mount says"),
    "mount": Kind((0.6,), _USUAL / 4, True, "rad", "is turned from where its mount says"),
    "tilt": Kind(
        (0.12,), _USUAL / 3, True, "rad", "is tilted from where its mount or gravity says"
    ),
    "lever": Kind((0.3,), _USUAL, True, "m", "is not at the position that its mount says"),
    # It also fits wheels of the wrong size, for which `scale` is the far likelier explanation.
    "axis_scale": Kind((0.8,), _USUAL / 100, True, "", "has the wrong scale or sign on one axis"),
    "slip": Kind((0.03, 0.15, 0.8), _USUAL / 3, False, "m/s", "drifts, or misses some motion"),
    "carried": Kind((1.0,), JUMP_CHANCE, False, "m/s", "misses that the robot is being moved"),
    "turn_white": Kind((3.0, 12.0), _USUAL, False, _STATED, "has a noisier turn than it states"),
    "turn_scale": Kind((0.3,), 5e-3, True, "", "has the wrong scale of turn"),
    "turn_sign": Kind((2.0,), _USUAL / 3, True, "", "has the wrong sign or unit of turn"),
    "turn_missed": Kind((1.0,), _USUAL / 3, True, "", "misses the turn that is otherwise sensed"),
    "turn_bias": Kind((0.02, 0.15), _USUAL, True, "rad/s", "has a biased rate of turn"),
    "turn_slip": Kind((0.03, 0.2), _USUAL / 3, False, "rad/s", "has a rate of turn that drifts"),
}


def distrusts_gyro(faults: Faults) -> bool:
    """Whether the wheels' turn is to be used in place of the gyro's."""
    owners = {owner for kind, owner in faults if kind.startswith("turn_")}
    return owners == {ODOMETRY}
