"""The localizer node. Names load on first use, since most need rclpy.

Its topics and parameters are the public interface. In Python, only `loopback_environment` is, for
tests that start nodes of their own.
"""

from typing import TYPE_CHECKING

from .._doors import lazy

if TYPE_CHECKING:
    from ._launch import PACKAGE as PACKAGE, node as node
    from ._localizer import LocalizerNode as LocalizerNode
    from ._loopback import (
        MAX_PROCESSES as MAX_PROCESSES,
        confined as confined,
        loopback_environment as loopback_environment,
    )
    from ._messages import (
        READY as READY,
        SENT as SENT,
        estimate_of as estimate_of,
        filled as filled,
        message_type as message_type,
        time_message as time_message,
    )
    from ._parameters import declare as declare, given_parameters as given_parameters
    from ._plan import (
        LOCALIZER as LOCALIZER,
        NAMESPACED_TF as NAMESPACED_TF,
        Process as Process,
        is_true as is_true,
        robot_process as robot_process,
    )
    from ._spin import PARENT_VARIABLE as PARENT_VARIABLE, Spinner as Spinner, spinning as spinning
    from ._transport import RosTransport as RosTransport
else:
    __getattr__ = lazy(
        __name__,
        {
            "_launch": ["PACKAGE", "node"],
            "_localizer": ["LocalizerNode"],
            "_loopback": ["MAX_PROCESSES", "confined", "loopback_environment"],
            "_messages": ["READY", "SENT", "estimate_of", "filled", "message_type", "time_message"],
            "_parameters": ["declare", "given_parameters"],
            "_plan": ["LOCALIZER", "NAMESPACED_TF", "Process", "is_true", "robot_process"],
            "_spin": ["PARENT_VARIABLE", "Spinner", "spinning"],
            "_transport": ["RosTransport"],
        },
    )

__all__ = ["loopback_environment"]
