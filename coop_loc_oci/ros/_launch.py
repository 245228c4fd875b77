"""A process as a launch action. Only the launch files import this."""

import atexit
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, Shutdown, TimerAction
from launch.substitutions import TextSubstitution
from launch_ros.actions import Node

from .._errors import CoopLocError
from ._plan import Process

PACKAGE = "coop_loc_oci"
_BAD_INPUT = 2  # the exit code for a wrong parameter or file, which a restart would not mend
_RESPAWN_SECONDS = 1.0


def node(
    process: Process,
    extra: Sequence[str] = (),
    *,
    respawn: bool = False,
    last: bool = False,
    **more: Any,
) -> Any:
    """The action that starts one process, with ``extra`` ROS arguments.

    If the process fails, so does the launch, unless it is to ``respawn``. With ``last``, the launch
    also ends when the process ends well.
    """
    name = next(iter(process.nodes)) or process.executable

    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        # `launch`'s own respawn would repeat the command, which the node takes for a first start.
        if respawn and event.returncode != _BAD_INPUT:
            again = node(process._replace(restarted=True), extra, respawn=True, **more)
            timer = TimerAction(period=_RESPAWN_SECONDS, actions=[again])
            return [LogInfo(msg=f"restarting {name}"), timer]
        if event.returncode:  # an exception is what makes `ros2 launch` exit with 1
            raise CoopLocError(f"{name} ended with code {event.returncode}")
        return [Shutdown()] if last else []

    folder = tempfile.mkdtemp(prefix="coop_loc_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    arguments = [TextSubstitution(text=one) for one in (*process.arguments(Path(folder)), *extra)]
    return Node(
        package=PACKAGE,
        executable=process.executable,
        exec_name=name,
        on_exit=on_exit,
        arguments=arguments,
        output="screen",
        **more,
    )
