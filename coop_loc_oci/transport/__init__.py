"""What carries messages between robots: the interface, and Zenoh behind it. All is internal."""

from ._greeting import Greeting, Place, read_greeting
from ._interface import Outgoing, Receiver, Transport
from ._zenoh import LOCAL_ROUTER, ZenohTransport, client_config, open_router

__all__ = [
    "LOCAL_ROUTER",
    "Greeting",
    "Outgoing",
    "Place",
    "Receiver",
    "Transport",
    "ZenohTransport",
    "client_config",
    "open_router",
    "read_greeting",
]
