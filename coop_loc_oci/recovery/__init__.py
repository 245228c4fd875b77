"""Integrity: testing each source, finding which is wrong, and relocalizing. All is internal."""

from ._integrity import Integrity
from ._monitor import Status
from ._peers import Peers
from ._relocalize import Found, Search
from ._rendezvous import WIDEST_TURN, Rendezvous
from ._states import State
from ._supervisor import Restart
from ._window import Checkpoint, Window

__all__ = [
    "WIDEST_TURN",
    "Checkpoint",
    "Found",
    "Integrity",
    "Peers",
    "Rendezvous",
    "Restart",
    "Search",
    "State",
    "Status",
    "Window",
]
