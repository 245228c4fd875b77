"""The file in which a robot keeps what it has learned, for its next run."""

import json
import os
import tempfile
import time
import zlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from .._errors import InputError
from ..parameters import Item, Spec
from ..settings import FAR_BIAS, SYSTEMATIC, Settings, out_of_range
from ._calibration import Calibration
from ._knowledge import Belief

FORMAT = 1
_EVERY_SECONDS = 30.0
_PAIR = Spec(float, lengths=(2,))


def write_atomically(path: Path, text: str) -> None:
    """Whenever the power fails, the file is either the old one or the new one."""
    path = path.resolve()  # through a link, not over it
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as folder:
            with (Path(folder) / path.name).open("w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            os.replace(file.name, path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error


class Store:
    """Starts a calibration from `calibration_file`, and saves it there. Problems go to ``warn``."""

    def __init__(
        self, settings: Settings, calibration: Calibration, warn: Callable[[str, str], None]
    ) -> None:
        self._settings, self._calibration, self._warn = settings, calibration, warn
        name = settings.calibration_file.replace("{name}", settings.name.replace("/", "_"))
        self._path = Path(os.path.expanduser(name)) if name and calibration.learns else None
        self._saved_at = time.monotonic()
        self._writer = ThreadPoolExecutor(1)  # a slow disk must not hold up a tick
        self._writing: Future[None] | None = None
        self._unusable = False
        if self._path is not None and os.path.lexists(self._path):
            try:
                calibration.recall(self._read(self._path))
            except InputError as error:
                self._unusable = True
                warn("calibration_file", f"{error}; starting from the defaults")

    def _told(self) -> str:
        """A mark of the parameters that the learned values build on."""
        s = self._settings
        biases = sorted((one.target, one.bias) for one in s.ranges.values() if one.bias)
        return f"c{zlib.crc32(repr((sorted(s.calibration.items()), biases)).encode()):08x}"

    def _read(self, path: Path) -> dict[str, Belief]:
        top = Item.load(path)
        top.check_format(FORMAT)
        # The robot is named last, so that a file that was cut short lacks it.
        head = top.values({"parameters": Spec(str), "robot": Spec(str)}, ("format", "calibration"))
        if head["robot"] != self._settings.name:
            top.child("robot").fail(f"it is of {head['robot']!r}, not of {self._settings.name!r}")
        if head["parameters"] != self._told():
            top.child("parameters").fail("it was learned with other calibration parameters")
        learned = {}
        for name, item in top.child("calibration").mapping().items():
            if name not in SYSTEMATIC and not name.startswith(FAR_BIAS):
                item.fail(f"{name!r} is no systematic error")
            if problem := out_of_range(name, pair := item.value(_PAIR)):
                item.fail(problem)
            learned[name] = Belief(*pair)
        return learned

    def save_if_due(self) -> None:
        """Call this often. It never waits for the disk."""
        if self._writing is not None and self._writing.done():
            self._finish()
        if self._writing is None and time.monotonic() - self._saved_at > _EVERY_SECONDS:
            self._begin()

    def close(self) -> None:
        """Save for the last time."""
        self._finish()
        self._begin()
        self._finish()
        self._writer.shutdown()

    def _begin(self) -> None:
        self._saved_at = time.monotonic()
        lines = [
            f"  {json.dumps(name, ensure_ascii=False)}: [{value:.6g}, {max(std, 1e-6):.3g}]\n"
            for name, (value, std) in sorted(self._calibration.worth_keeping.items())
            if not out_of_range(name, (value, max(std, 1e-6)))
        ]
        if self._path is not None and lines:
            text = (
                "# Learned by self_calibration: each value, and its standard deviation.\n"
                f"format: {FORMAT}\ncalibration:\n{''.join(lines)}"
                f'parameters: {self._told()}\nrobot: "{self._settings.name}"\n'
            )
            self._writing = self._writer.submit(self._write, self._path, text)

    def _write(self, path: Path, text: str) -> None:
        if self._unusable and path.is_file():  # it may be another's, or be worth mending
            kept = (path.with_name(f"{path.name}.{number}.unused") for number in range(1, 10**6))
            path.rename(next(name for name in kept if not name.exists()))
        self._unusable = False
        write_atomically(path, text)

    def _finish(self) -> None:
        writing, self._writing = self._writing, None
        if writing is not None and (error := writing.exception()):
            self._warn("calibration_file", f"the calibration was not saved: {error}")
