"""Fits a fleet's sensors to a recording, and writes the result as a fleet file."""

from ._calibrate import Loader, calibrate
from ._document import Document

__all__ = ["Document", "Loader", "calibrate"]
