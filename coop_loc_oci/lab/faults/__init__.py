"""Robots with random sensors and random faults, and how well they cope. All of it is internal."""

from ._cells import GROUND_SOURCES, SOURCES, cells
from ._chain import LINKS, Chain, Merging
from ._flaws import FLAWS
from ._incident import EVIDENCE, FAULTS, Incident
from ._marks import Marks, Outcome, mark, outcome
from ._matrix import FIRST_SEED, SECONDS, SEEDS, Matrix, cell_rows, totals
from ._rig import Rig
from ._unmapped import Drift, Unmapped

__all__ = [
    "EVIDENCE",
    "FAULTS",
    "FIRST_SEED",
    "FLAWS",
    "GROUND_SOURCES",
    "LINKS",
    "SECONDS",
    "SEEDS",
    "SOURCES",
    "Chain",
    "Drift",
    "Incident",
    "Marks",
    "Matrix",
    "Merging",
    "Outcome",
    "Rig",
    "Unmapped",
    "cell_rows",
    "cells",
    "mark",
    "outcome",
    "totals",
]
