"""Starts a plan's processes without `launch`, and leaves none behind."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..._errors import CoopLocError
from ...ros import PARENT_VARIABLE, Process

_GRACE_SECONDS = 15.0
_LOG_LINES = 8


class Children:
    """Running processes, each with its output in a file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.running: list[tuple[subprocess.Popen[bytes], Path]] = []

    def start(self, process: Process) -> None:
        """Start one more. It gets a session of its own, so that Ctrl-C reaches only the parent."""
        log = self._folder / f"{len(self.running)}.log"
        program = f"from coop_loc_oci.cli import {process.executable} as p; exit(p())"
        with log.open("wb") as output:
            child = subprocess.Popen(
                [sys.executable, "-c", program, *process.arguments(self._folder)],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                env=os.environ
                | {PARENT_VARIABLE: str(os.getpid()), "ROS_LOG_DIR": str(self._folder)},
                start_new_session=True,
            )
        self.running.append((child, log))

    def check(self) -> None:
        """Raise `CoopLocError` if any has ended."""
        for child, log in self.running:
            if child.poll() is not None:
                tail = "\n".join(log.read_text(errors="replace").splitlines()[-_LOG_LINES:])
                raise CoopLocError(f"a node ended with code {child.returncode}:\n{tail}")

    def stop(self) -> None:
        """Ask them all to end, and kill those that do not."""
        for child, _ in self.running:
            child.send_signal(signal.SIGTERM)
        deadline = time.monotonic() + _GRACE_SECONDS
        for child, _ in self.running:
            try:
                child.wait(max(deadline - time.monotonic(), 0.0))
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


@contextlib.contextmanager
def started(plan: Sequence[Process]) -> Iterator[Children]:
    """Run the plan's processes for as long as the block lasts."""
    with tempfile.TemporaryDirectory(prefix="coop_loc_") as folder:
        children = Children(Path(folder))
        try:
            for process in plan:
                children.start(process)
            yield children
        finally:
            children.stop()
