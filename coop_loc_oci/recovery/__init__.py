"""Integrity: testing each source, finding which is wrong, and relocalizing. All is internal."""

from ._budget import Budget, Task, Work
from ._dead_reckoning import dead_reckoned
from ._decision import Checkpoint, Decision, Fused, Restart, State
from ._fit import Answer
from ._history import History
from ._integrity import Integrity
from ._peers import Heard, Peers
from ._relocalize import SPANS, SPANS_WITHOUT_ODOMETRY, first_pose
from ._rendezvous import WIDEST_TURN, relative_pose
from ._status import Status, Statuses

__all__ = [
    "SPANS",
    "SPANS_WITHOUT_ODOMETRY",
    "WIDEST_TURN",
    "Answer",
    "Budget",
    "Checkpoint",
    "Decision",
    "Fused",
    "Heard",
    "History",
    "Integrity",
    "Peers",
    "Restart",
    "State",
    "Status",
    "Statuses",
    "Task",
    "Work",
    "dead_reckoned",
    "first_pose",
    "relative_pose",
]
