"""Looks for the pose of a robot that has none, or has no heading."""

import math
from collections.abc import Collection

from ..settings import Settings
from ._fit import Answer, fit
from ._window import SECONDS, Window

_EVERY, _EVERY_LATER = 0.25, 0.6  # seconds between attempts: at first, and after a whole window
# The longer span outvotes a run of outliers. The shorter gets past what fits no path, as a lift.
_SPANS, _SPANS_WITHOUT_ODOMETRY = (SECONDS, 11.0), (1.5, 3.0)
_NOTHING = "it has no fix, and no reading of a landmark or of a located neighbour"


class Finder:
    """``missing`` says why the last attempt did not give the whole pose."""

    def __init__(self, settings: Settings, window: Window) -> None:
        self._settings, self._window = settings, window
        self._first: float | None = None
        self._last, self._attempts = -math.inf, 0
        self.missing = _NOTHING

    def attempt(self, distrusted: Collection[str]) -> Answer | None:
        """Fit the window, less these neighbours, if it is time to. The answer is ``placed``."""
        now, settings = self._window.now, self._settings
        streams = [key for key in self._window.streams if key.neighbour not in distrusted]
        if not streams:
            self.missing = _NOTHING
            return None
        self._first = now if self._first is None else self._first
        if now - self._last < (_EVERY if now - self._first < SECONDS else _EVERY_LATER):
            return None
        spans = _SPANS if settings.layout.yaw else _SPANS_WITHOUT_ODOMETRY
        span = spans[self._attempts % len(spans)]
        self._last, self._attempts = now, self._attempts + 1
        clues = self._window.clues(dict.fromkeys(streams, now - span))
        answer = fit(clues, settings) if clues else None
        if answer is None:
            return None
        self.missing = answer.missing
        return answer if answer.placed else None
