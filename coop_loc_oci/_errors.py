"""The package's exceptions."""

from importlib import import_module
from types import ModuleType


class CoopLocError(Exception):
    """Base of every error that this package raises on purpose."""


class InputError(CoopLocError, ValueError):
    """A file, an argument or a reading cannot be used. ``cause`` is a short word to count by."""

    def __init__(self, message: str, cause: str = "invalid") -> None:
        super().__init__(message)
        self.cause = cause


class MessageError(InputError):
    """Bytes are not a valid ``bound`` message, or a message does not fit the wire format."""


class SolverError(CoopLocError):
    """A fusion problem has no finite answer."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise CoopLocError(
            f"this needs {module}, which did not import ({error}); in the source folder, run: "
            f"pip install '.[{extra}]'. Beside colcon and rosdep, do that in a virtual "
            "environment, as docs/tutorial.md shows"
        ) from error
