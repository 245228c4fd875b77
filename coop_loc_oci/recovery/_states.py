"""The four states of a robot's estimate, and what moves it between them."""

from enum import Enum


class State(Enum):
    """What a robot makes of its own estimate."""

    WAITING = "waiting"
    TRACKING = "tracking"
    IN_DOUBT = "in_doubt"
    LOST = "lost"


class Finding(Enum):
    """What the readings say of the pose on one tick."""

    AGREE = "the readings bear it out, or say nothing"
    DISAGREE = "another pose may explain them, or nothing does"
    PERSIST = "that has lasted longer than a run of outliers"


# A robot waits until it has a pose, and each new pose begins in `TRACKING`.
TRANSITIONS = {
    (State.TRACKING, Finding.AGREE): State.TRACKING,
    (State.TRACKING, Finding.DISAGREE): State.IN_DOUBT,
    (State.TRACKING, Finding.PERSIST): State.LOST,
    (State.IN_DOUBT, Finding.AGREE): State.TRACKING,
    (State.IN_DOUBT, Finding.DISAGREE): State.IN_DOUBT,
    (State.IN_DOUBT, Finding.PERSIST): State.LOST,
    (State.LOST, Finding.AGREE): State.TRACKING,
    (State.LOST, Finding.DISAGREE): State.LOST,
    (State.LOST, Finding.PERSIST): State.LOST,
}
