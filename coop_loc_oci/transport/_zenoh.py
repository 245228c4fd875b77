"""Zenoh as the transport. A router passes on only what each robot has asked for.

Messages go under the sender's name. Greetings go under the sender's cell of the map, and each robot
subscribes to the nine cells around its own, so nothing that it gets grows with the fleet.
"""

import contextlib
import itertools
import json
import math
import threading
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import CoopLocError, InputError, require
from ..filter import MAX_BYTES
from ..settings import Settings
from ._greeting import Place
from ._interface import Outgoing, Receiver

_USUAL_PORT = ":7447"
LOCAL_ROUTER = f"tcp/127.0.0.1{_USUAL_PORT}"
_RETRY_SECONDS = 1.0
_CLOSE_SECONDS = 0.5  # time enough for a goodbye; `launch` gives a process 5 s to end
_QUEUED = 512
_QUIET = {"scouting": {"multicast": {"enabled": False}, "gossip": {"enabled": False}}}


def client_config(router: str) -> str:
    """The text of a config file that reaches one router, and neither scouts nor listens."""
    retry = {"period_init_ms": 200, "period_max_ms": 1000, "period_increase_factor": 2}
    connect = {"endpoints": [router], "retry": retry}
    return json.dumps({"mode": "client", "connect": connect, "listen": {"endpoints": []}} | _QUIET)


def open_router(endpoint: str) -> Any:
    """A session that routes for the clients which reach it at this endpoint."""
    zenoh = require("zenoh", "zenoh")
    text = json.dumps({"mode": "router", "listen": {"endpoints": [endpoint]}} | _QUIET)
    try:
        return zenoh.open(zenoh.Config.from_json5(text))
    except zenoh.ZError as error:
        advice = "; if rmw_zenoh's router has that port, give --listen another"
        raise CoopLocError(
            f"no router can listen at {endpoint!r}: {_cause(error)}"
            + advice * endpoint.endswith(_USUAL_PORT)
        ) from error


def _cause(error: Exception) -> str:
    return " ".join(str(error).split(" at /")[0].split())


class ZenohTransport:
    """Zenoh's threads queue what arrives and call ``wake``. The robot's then calls `drain`."""

    def __init__(self, settings: Settings, receiver: Receiver, wake: Callable[[], None]) -> None:
        self._zenoh = require("zenoh", "zenoh")
        self._settings, self._receiver, self._wake = settings, receiver, wake
        self._prefix = f"coop_loc/{settings.fleet}"
        self._inbox: deque[tuple[str | None, bytes]] = deque(maxlen=_QUEUED)
        self._subscribers: dict[str, Any] = {}
        self._cells: list[str] = []
        self._session: Any = None
        self._failure = "connecting"
        self._closed = threading.Event()
        # A client cannot open without its router, and a robot must not wait for that.
        self._keeper = threading.Thread(
            target=self._keep_session, name="zenoh", args=[self._config()], daemon=True
        )
        self._keeper.start()

    def _config(self) -> Any:
        zenoh, path = self._zenoh, self._settings.zenoh_config
        if not path:
            return zenoh.Config.from_json5(client_config(LOCAL_ROUTER))
        if not Path(path).is_file():
            raise InputError(f"zenoh_config: {path}: there is no such file")
        try:
            return zenoh.Config.from_file(path)
        except zenoh.ZError as error:
            raise InputError(f"zenoh_config: {path}: {_cause(error)}") from error

    def _keep_session(self, config: Any) -> None:
        """Open the session, and close it when asked. Either may wait 10 s for a silent router."""
        while self._session is None and not self._closed.is_set():
            try:
                self._session = self._zenoh.open(config)
            except self._zenoh.ZError as error:
                self._failure = _cause(error)
                self._closed.wait(_RETRY_SECONDS)
        self._closed.wait()
        session, self._session = self._session, None
        if session is not None:
            with contextlib.suppress(self._zenoh.ZError):
                session.close()

    def _queue(self, name: str | None, sample: Any) -> None:
        # One byte over the limit is enough for the decoder to say what is wrong.
        self._inbox.append((name, sample.payload.to_bytes()[: MAX_BYTES + 1]))
        if not self._closed.is_set():
            self._wake()

    def drain(self) -> None:
        """Deliver what has arrived."""
        for _ in range(len(self._inbox)):
            name, data = self._inbox.popleft()
            if name is None:
                self._receiver.on_greeting(data)
            else:
                self._receiver.on_bound(name, data)

    def carry(self, outgoing: Outgoing) -> None:
        """Send, and change whom it listens to."""
        if self._session is None:
            return
        name, greeting = self._settings.name, outgoing.greeting
        if greeting is not None:
            self._cells = self._cells_around(greeting.place)
        wanted: dict[str, str | None] = {f"bound/{other}": other for other in outgoing.listening}
        if self._settings.discover:
            wanted |= dict.fromkeys([*self._cells, f"to/{name}"])
        # A link that breaks meanwhile is reported by `trouble`, and Zenoh mends it.
        with contextlib.suppress(self._zenoh.ZError):
            for data in outgoing.messages:
                self._put(f"bound/{name}", data)
            if greeting is not None:
                for key in [*self._cells[:1], *(f"to/{other}" for other in outgoing.addressed)]:
                    self._put(key, greeting.encoded())
            self._subscribe(wanted)

    def _cells_around(self, place: Place | None) -> list[str]:
        """The place's own cell comes first."""
        if place is None:
            return []
        column, row = (math.floor(axis / self._settings.discover_range) for axis in place[:2])
        return [f"cell/{column + x}/{row + y}" for x, y in itertools.product((0, -1, 1), repeat=2)]

    def _put(self, key: str, data: bytes) -> None:
        drop = self._zenoh.CongestionControl.DROP
        self._session.put(f"{self._prefix}/{key}", data, congestion_control=drop, express=True)

    def _subscribe(self, wanted: dict[str, str | None]) -> None:
        for key in self._subscribers.keys() - wanted.keys():
            self._subscribers.pop(key).undeclare()
        for key in wanted.keys() - self._subscribers.keys():
            # An indirect callback would take a Python thread for each subscriber.
            take = self._zenoh.handlers.Callback(partial(self._queue, wanted[key]), indirect=False)
            self._subscribers[key] = self._session.declare_subscriber(f"{self._prefix}/{key}", take)

    def trouble(self) -> str | None:
        """Why nothing can be carried now, if that is known."""
        if self._session is None:
            return f"Zenoh has no session: {self._failure}"
        info = self._session.info
        return None if info.routers_zid() or info.peers_zid() else "Zenoh has lost its router"

    def close(self) -> None:
        """Leave the network. If the router is silent, that goes on in the background."""
        self._closed.set()
        self._keeper.join(_CLOSE_SECONDS)
