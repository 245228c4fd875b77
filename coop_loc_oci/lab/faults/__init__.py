"""Random robots that meet random faults, and the marks that their localizers earn."""

from ._incident import EVIDENCE, FAULTS, Incident
from ._marks import Marks, mark

__all__ = ["EVIDENCE", "FAULTS", "Incident", "Marks", "mark"]
