"""Bags and MRCLAM, and their replay."""

from ._bag import load_bag
from ._bag_files import bag_paths
from ._bag_writer import Recorded, write_bag
from ._mrclam import load_mrclam
from ._radio import deliveries
from ._recording import INITIAL_POSE, Recording, Truth
from ._replay import Account, Run, play, replay
from ._summary import FORMAT, summarize, warnings
from ._trajectory import Trajectory, score

__all__ = [
    "FORMAT",
    "INITIAL_POSE",
    "Account",
    "Recorded",
    "Recording",
    "Run",
    "Trajectory",
    "Truth",
    "bag_paths",
    "deliveries",
    "load_bag",
    "load_mrclam",
    "play",
    "replay",
    "score",
    "summarize",
    "warnings",
    "write_bag",
]
