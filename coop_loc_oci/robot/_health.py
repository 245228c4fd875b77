"""Counts of what went wrong, and warnings that do not flood the log."""

import math
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from .._errors import CoopLocError

_REPEAT_SECONDS = 30.0
_RECENT_SECONDS = 5.0
_CALLS_SHOWN = 4


class Health:
    """Problems by key. Keys come from fixed sets, and present neighbours, so this never grows."""

    def __init__(self, log: Callable[[str], None] | None = None) -> None:
        self.counts: Counter[str] = Counter()
        self.texts: dict[str, str] = {}
        self._log = log
        self._logged: dict[str, float] = {}
        self._seen: dict[str, float] = {}

    def report(self, key: str, text: str) -> None:
        """Count a problem, and log it unless that was done a short while ago."""
        self.counts[key] += 1
        self.texts[key] = text
        self._seen[key] = now = time.monotonic()
        if self._log and now - self._logged.get(key, -math.inf) > _REPEAT_SECONDS:
            self._logged[key] = now
            count = self.counts[key]
            self._log(text if count == 1 else f"{text} ({count} times so far)")

    def reject(self, source: str, cause: str, detail: str = "") -> None:
        """Count a message or a reading that was dropped."""
        text = f"{source}: dropped, {cause}" + (f": {detail}" if detail else "")
        self.report(f"rejected.{source.strip('/')}.{cause}", text)

    def failed(self, key: str, what: str, error: Exception) -> None:
        """Count an exception that the robot survives. An unexpected one is named with its place."""
        if isinstance(error, CoopLocError):
            self.report(key, f"{what}: {error}")
        else:
            self._report_bug(key, what, error)

    def _report_bug(self, key: str, what: str, error: Exception) -> None:
        calls = reversed(traceback.extract_tb(error.__traceback__)[-_CALLS_SHOWN:])
        places = ", from ".join(f"{Path(one.filename).name}:{one.lineno}" for one in calls)
        self.report(key, f"{what}: {type(error).__name__}: {error} (at {places})")

    def fold(self, source: str, into: str) -> None:
        """Move a source's counts under another name, because it has gone."""
        for key in [key for key in self.counts if source in key.split(".")[1:2]]:
            self.counts[key.replace(source, into)] += self.counts.pop(key)
            for table in (self.texts, self._logged, self._seen):
                table.pop(key, None)

    def recent(self) -> list[str]:
        """The last text of each problem of the past few seconds."""
        now = time.monotonic()
        return [self.texts[key] for key, at in self._seen.items() if now - at < _RECENT_SECONDS]


def is_problem(key: str) -> bool:
    """Whether a `/diagnostics` key is a count of `Health`, rather than a measurement."""
    return key != "map" and not key.startswith(
        (
            "ticks",
            "solve_time",
            "neighbor",
            "odom_age",
            "state",
            "sent_bytes",
            "calibration.",
            "test_ratio.",
        )
    )
