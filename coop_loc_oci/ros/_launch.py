"""A process as a launch action. Only the launch files import this."""

import atexit
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from launch.substitutions import TextSubstitution
from launch_ros.actions import Node

from ._plan import Process

PACKAGE = "coop_loc_oci"


def node(process: Process, extra: Sequence[str] = (), **more: Any) -> Any:
    """The action that starts one process, with ``extra`` ROS arguments."""
    folder = tempfile.mkdtemp(prefix="coop_loc_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    arguments = [TextSubstitution(text=one) for one in (*process.arguments(Path(folder)), *extra)]
    return Node(
        package=PACKAGE,
        executable=process.executable,
        exec_name=next(iter(process.nodes)) or process.executable,
        arguments=arguments,
        output="screen",
        **more,
    )
