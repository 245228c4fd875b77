"""Fits a fleet's sensors to a recording, and writes the result as a fleet file."""

from ._calibrate import Loader, calibrate
from ._document import TITLE, Document

__all__ = ["TITLE", "Document", "Loader", "calibrate"]
