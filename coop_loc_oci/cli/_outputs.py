"""Guards what `--out` names: a command replaces only its own earlier output."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._errors import InputError, require
from ..lab.recordings import is_recording_file
from ..lab.reports import is_result
from ..parameters import read_text

_MAX_BYTES = 1024 * 1024


def check_fleet_output(out: Path, fleet: Path | None, mark: str) -> None:
    """Refuse ``out`` unless it is new, the given fleet file or a copy of it, or an earlier output.

    An earlier output has a comment that the pattern ``mark`` matches.
    """
    if out.is_dir() or any(folder.is_file() for folder in out.parents):
        raise InputError(f"--out: {out} cannot be a file")
    if is_recording_file(Path(os.path.realpath(out))):
        raise InputError(f"--out: {out} is named as a part of a recording is; choose another name")
    if _is_free(out):
        return
    text = _text(out)
    if not text or not (re.search(mark, text) or (fleet and text == _text(fleet))):
        raise InputError(
            f"--out: {out} exists, and is neither the fleet file nor an earlier output of this "
            "command; choose another name, or delete it"
        )


def may_replace(path: Path) -> bool:
    """Whether a result can be written here with nothing lost but an earlier result."""
    return _is_free(path) or (path.is_file() and is_result(path))


def prepare(folder: Path | None, names: Iterable[str]) -> None:
    """Fail before a long run, not after it, if results of these names could not be written."""
    if folder is not None:
        require("matplotlib", "report")
        _check_results(folder / name for name in names)
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: cannot make this folder: {error.strerror}") from error


@contextlib.contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """An empty folder to write in. Its files then move to ``folder``, if they all can."""
    with tempfile.TemporaryDirectory() as temporary:
        yield Path(temporary)
        written = [path for path in Path(temporary).rglob("*") if path.is_file()]
        targets = [folder / path.relative_to(temporary) for path in written]
        _check_results(targets)
        for path, target in zip(written, map(Path.resolve, targets), strict=True):
            target.parent.mkdir(parents=True, exist_ok=True)
            target.unlink(missing_ok=True)  # a hard link keeps the earlier result
            shutil.move(path, target)


def _check_results(paths: Iterable[Path]) -> None:
    for path in paths:
        if blocking := next((folder for folder in path.parents if folder.is_file()), None):
            raise InputError(f"{blocking}: cannot make this folder: it is a file")
        if not may_replace(path):
            raise InputError(
                f"--out: {path} exists, and is not an earlier result; "
                "choose another folder, or move that file"
            )


def _is_free(path: Path) -> bool:
    """Whether nothing is here, or an empty file. A link that leads in a circle is something."""
    try:
        return path.stat().st_size == 0 and path.is_file()
    except FileNotFoundError:
        return True
    except OSError:
        return False


def _text(path: Path) -> str:
    """The text of a regular file, or nothing if it is none or holds something else."""
    with contextlib.suppress(InputError):
        return read_text(path, _MAX_BYTES) if path.is_file() else ""
    return ""
