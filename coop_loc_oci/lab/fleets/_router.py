"""A Zenoh router on a free port of loopback."""

import socket
import tempfile
from pathlib import Path

from ...transport import client_config, open_router


class LocalRouter:
    """Routes while its block lasts. ``config`` is the path of a config file for its clients."""

    def __init__(self) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.endpoint = f"tcp/127.0.0.1:{probe.getsockname()[1]}"
        self.session = open_router(self.endpoint)
        self._folder = tempfile.TemporaryDirectory(prefix="coop_loc_")
        self.config = str(Path(self._folder.name, "client.json5"))
        Path(self.config).write_text(client_config(self.endpoint), "utf-8")

    def __enter__(self) -> "LocalRouter":
        return self

    def __exit__(self, *_: object) -> None:
        self.session.close()
        self._folder.cleanup()
