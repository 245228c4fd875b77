"""Robots with random sensors and random faults, and how well they cope. All of it is internal."""

from ._chain import LINKS, Chain, Merging
from ._flaws import FLAWS
from ._incident import EVIDENCE, FAULTS, Incident
from ._marks import Marks, Outcome, mark, outcome
from ._rig import SOURCES, Rig, cells
from ._unmapped import Drift, Unmapped

__all__ = [
    "EVIDENCE",
    "FAULTS",
    "FLAWS",
    "LINKS",
    "SOURCES",
    "Chain",
    "Drift",
    "Incident",
    "Marks",
    "Merging",
    "Outcome",
    "Rig",
    "Unmapped",
    "cells",
    "mark",
    "outcome",
]
