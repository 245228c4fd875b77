"""Finding a pose in raw readings, and noticing that the filter's is wrong. All is internal."""

from ._finder import Finder
from ._fit import Answer
from ._judge import Judge, State
from ._roughness import Roughness
from ._testimony import Clerk, Key, Testimony, key_of
from ._window import Window

__all__ = [
    "Answer",
    "Clerk",
    "Finder",
    "Judge",
    "Key",
    "Roughness",
    "State",
    "Testimony",
    "Window",
    "key_of",
]
