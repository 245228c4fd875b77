"""Bags and MRCLAM, and their replay."""

from ._bag import load_bag
from ._mrclam import load_mrclam
from ._recording import Recording, Truth
from ._replay import FORMAT, Run, Trajectory, deliveries, replay, score, summarize

__all__ = [
    "FORMAT",
    "Recording",
    "Run",
    "Trajectory",
    "Truth",
    "deliveries",
    "load_bag",
    "load_mrclam",
    "replay",
    "score",
    "summarize",
]
