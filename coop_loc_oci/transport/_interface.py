"""All that a robot needs of a transport."""

from typing import NamedTuple, Protocol

from ._greeting import Greeting


class Outgoing(NamedTuple):
    """What a robot has for its transport at the start of a tick.

    Attributes:
        messages: Its `bound` message if it has one, then any copies.
        listening: The robots whose messages it wants from now on.
        greeting: For the robots around its place, if one is due.
        addressed: Robots that must get the greeting wherever they think they are.
    """

    messages: tuple[bytes, ...] = ()
    listening: tuple[str, ...] = ()
    greeting: Greeting | None = None
    addressed: tuple[str, ...] = ()


class Receiver(Protocol):
    """Where a transport delivers, on the robot's own thread."""

    def on_bound(self, name: str, data: bytes) -> None:
        """Take a message that came under a robot's name."""

    def on_greeting(self, data: bytes) -> None:
        """Take a greeting."""


class Transport(Protocol):
    """Best effort: nothing waits, and nothing is sent again."""

    def carry(self, outgoing: Outgoing) -> None:
        """Send, and change whom it listens to."""

    def trouble(self) -> str | None:
        """Why nothing can be carried now, if that is known."""

    def close(self) -> None:
        """Leave the network."""
