"""The parameters of the radio: what carries messages, and how neighbours are found."""

from collections.abc import Iterator
from dataclasses import dataclass

from ..parameters import CommonParameters, is_label, parameter


@dataclass(frozen=True)
class NetworkParameters(CommonParameters):
    """See docs/network.md."""

    transport: str = parameter(
        str, "ros", "What carries `bound`. `zenoh` needs the extra.", choices=("ros", "zenoh")
    )
    zenoh_config: str = parameter(
        str, "", "A Zenoh config file. Empty is a client of a router at `tcp/127.0.0.1:7447`."
    )
    fleet: str = parameter(
        str, "default", "Only robots of one fleet find each other, or meet over Zenoh."
    )
    discover_range: float = parameter(
        float,
        10.0,
        "How far (m) `discover` looks for robots that are not in sight. Over Zenoh it is the side "
        "of a cell of the map, on which the whole fleet must agree.",
        low=0.1,
        high=1e6,
    )
    max_copies: int = parameter(
        int,
        2,
        "The most short copies sent after each message, while neighbours report losses.",
        low=0,
        high=3,
    )

    def conflicts(self) -> Iterator[str]:
        """What is wrong with the values together."""
        yield from super().conflicts()
        if not (self.fleet[:1].isalpha() and is_label(self.fleet) and len(self.fleet) <= 64):
            yield f"fleet {self.fleet!r} must be a letter, then letters, digits or underscores"
