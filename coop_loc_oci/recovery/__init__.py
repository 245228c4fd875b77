"""Integrity: testing each source, finding which is wrong, and relocalizing. All is internal."""

from ._decision import Checkpoint, Decision, Restart, State
from ._history import History
from ._integrity import Integrity
from ._peers import Heard, Peers
from ._relocalize import Found, Search
from ._rendezvous import WIDEST_TURN, Rendezvous
from ._status import Status, Statuses

__all__ = [
    "WIDEST_TURN",
    "Checkpoint",
    "Decision",
    "Found",
    "Heard",
    "History",
    "Integrity",
    "Peers",
    "Rendezvous",
    "Restart",
    "Search",
    "State",
    "Status",
    "Statuses",
]
