"""The life of a process that runs nodes: one thread, and a clean end on a signal."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from .._errors import CoopLocError, InputError, require

PARENT_VARIABLE = "COOP_LOC_PARENT"  # a child that is told its parent's ID ends when that does
_LOOK_SECONDS = 0.2


class Spinner:
    """An executor that stops when the process is asked to."""

    def __init__(self) -> None:
        self.stopped = False
        self.context: Any = None
        self._executor: Any = None
        self._nodes: list[Any] = []

    def add(self, node: Any) -> None:
        """Run this node's callbacks from now on, and destroy it at the end."""
        self._nodes.append(node)
        self._executor.add_node(node)

    def until(self, done: Callable[[], bool], look: Callable[[], None] = lambda: None) -> bool:
        """Spin until ``done``, calling ``look`` a few times a second. False if stopped before."""
        parent, looked = os.environ.get(PARENT_VARIABLE), time.monotonic()
        while not self.stopped and not done():
            self._executor.spin_once(_LOOK_SECONDS)
            if time.monotonic() - looked >= _LOOK_SECONDS:
                looked = time.monotonic()
                self.stopped |= parent is not None and parent != str(os.getppid())
                look()
        return not self.stopped

    def _stop(self, *_: Any) -> None:
        self.stopped = True

    def _release(self, number: int, handler: Any) -> None:
        # On Ctrl-C both the terminal and `launch` signal a node. The second must not kill it.
        signal.signal(number, signal.SIG_IGN if self.stopped else handler)


@contextlib.contextmanager
def spinning(arguments: Sequence[str] = ()) -> Iterator[Spinner]:
    """Start ROS with these ROS arguments, and shut it down afterwards."""
    spinner = Spinner()
    with contextlib.ExitStack() as cleanup:
        on_main_thread = threading.current_thread() is threading.main_thread()
        for number in (signal.SIGINT, signal.SIGTERM) if on_main_thread else ():
            cleanup.callback(spinner._release, number, signal.signal(number, spinner._stop))
        try:
            rclpy = require("rclpy", "ros-wheels")
        except CoopLocError as error:
            raise CoopLocError(
                f"source a ROS 2 install first. If there is none, {error}"
            ) from error
        spinner.context = context = rclpy.Context()
        try:
            context.init(["coop-loc", *arguments])
        except RuntimeError as error:
            from ._refusals import explain  # not at the top, since it loads NumPy

            explain(arguments)
            cause = str(error).split(", at ")[0]
            raise InputError(f"ROS refused the arguments: {cause}") from error
        cleanup.callback(context.try_shutdown)
        spinner._executor = require("rclpy.executors", "ros-wheels").SingleThreadedExecutor(
            context=context
        )
        cleanup.callback(lambda: [node.destroy_node() for node in spinner._nodes])
        cleanup.callback(spinner._executor.shutdown)
        yield spinner
