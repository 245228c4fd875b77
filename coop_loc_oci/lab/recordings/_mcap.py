"""MCAP files whose recorder was killed. That is the usual reason for a missing `metadata.yaml`."""

import atexit
import shutil
import struct
import tempfile
from pathlib import Path

_MAGIC = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # an opcode, and the length of what follows
_FOOTER, _DATA_END = 0x02, 0x0F
_END = _RECORD.pack(_DATA_END, 4) + bytes(4) + _RECORD.pack(_FOOTER, 20) + bytes(20) + _MAGIC


def closed(path: Path) -> Path:
    """The path itself, or that of a temporary copy which ends after its last whole record."""
    if path.suffix != ".mcap" or not path.is_file():
        return path
    with path.open("rb") as file:
        size, end = path.stat().st_size, len(_MAGIC)
        if file.read(end) != _MAGIC or (file.seek(size - end) and file.read() == _MAGIC):
            return path
        while file.seek(end) + _RECORD.size <= size:
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if opcode in (0, _FOOTER, _DATA_END) or end + _RECORD.size + length > size:
                break
            end += _RECORD.size + length
    folder = tempfile.mkdtemp(prefix="coop_loc_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    copy = shutil.copyfile(path, Path(folder, path.name))
    with copy.open("r+b") as mended:
        mended.truncate(mended.seek(end))
        mended.write(_END)
    return copy
