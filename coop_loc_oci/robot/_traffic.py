"""How many bytes a robot sends."""

from collections import deque

from ..transport import Outgoing

_WINDOW = 100  # ticks


class Traffic:
    """Counts each message, copy and greeting once, however many robots listen."""

    def __init__(self, period: float) -> None:
        self.total = 0
        self._period = period
        self._recent: deque[int] = deque(maxlen=_WINDOW)

    def add(self, outgoing: Outgoing) -> None:
        """Count what one tick sends."""
        size = sum(map(len, outgoing.messages))
        size += len(outgoing.greeting.encoded()) if outgoing.greeting else 0
        self.total += size
        self._recent.append(size)

    @property
    def rate(self) -> float:
        """Bytes a second, over the recent ticks."""
        return sum(self._recent) / (max(len(self._recent), 1) * self._period)
