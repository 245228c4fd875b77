"""Notices when the system clock is set, as when NTP first syncs."""

import time

from ..parameters import NANO

_SMALLEST_STEP = NANO // 2


class WallClock:
    """Compares the system clock with the steady one."""

    def __init__(self) -> None:
        self._offset = _offset()

    def step(self) -> int:
        """By how many nanoseconds the clock has been set since the last call, or zero."""
        offset = _offset()
        if abs(offset - self._offset) > _SMALLEST_STEP:
            offset = _offset()  # the process may only have been paused between the two clocks
        step, self._offset = offset - self._offset, offset
        return step if abs(step) > _SMALLEST_STEP else 0


def _offset() -> int:
    return time.time_ns() - time.monotonic_ns()
