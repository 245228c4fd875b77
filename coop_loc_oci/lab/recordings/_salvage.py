"""Copies what is whole in an MCAP or SQLite file whose recorder was killed, or whose copy broke."""

import contextlib
import io
import math
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..._errors import require
from . import _zstd

_MCAP, _SQLITE = b"\x89MCAP0\r\n", b"SQLite format 3\0"
_RECORD = struct.Struct("<BQ")  # an opcode, and the length of what follows
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 1, 2, 3, 4, 5, 6, 15
_END = _RECORD.pack(_DATA_END, 4) + bytes(4) + _RECORD.pack(_FOOTER, 20) + bytes(20) + _MCAP
_LOG_TIME = slice(6, 14)  # of a message record
_CHUNK_HEAD = 28  # bytes before a chunk's name of its compression
_TABLES = ("schema", "topics", "messages", "message_definitions")
_KNOWN_ENCODINGS = (b"ros2msg", b"ros2idl")  # of a type's definition


def is_cut(path: Path) -> bool:
    """Whether a storage file lacks its end. An SQLite file's end may be in its log."""
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(32)
        if len(start) < 32:
            return True
        if start.startswith(_MCAP):
            file.seek(size - len(_MCAP))
            return file.read() != _MCAP
    if not start.startswith(_SQLITE):
        return False
    log = _log(path)
    return size < math.prod(_pages(start)) or (log.is_file() and log.stat().st_size > 0)


def salvage(path: Path, copy: Path) -> int:
    """Write a readable copy, with every message up to the first that is damaged. Count those."""
    return (_salvage_mcap if path.suffix == ".mcap" else _salvage_sqlite)(path, copy)


def _salvage_mcap(path: Path, copy: Path) -> int:
    """The copy has no index, and so its times must not go back. One that does is moved up."""
    latest = messages = 0
    with path.open("rb") as source, copy.open("wb") as target:
        target.write(source.read(len(_MCAP)))
        for opcode, body in _records(source, path.stat().st_size):
            if opcode == _MESSAGE:
                latest = max(latest, int.from_bytes(body[_LOG_TIME], "little"))
                body[_LOG_TIME] = latest.to_bytes(8, "little")
                messages += 1
            elif opcode == _SCHEMA:
                _blank_unknown_definition(body)
            target.write(_RECORD.pack(opcode, len(body)) + body)
        target.write(_END)
    return messages


def _records(file: BinaryIO, size: int) -> Iterator[tuple[int, bytearray]]:
    """The whole records that messages need, those in chunks included."""
    while len(head := file.read(_RECORD.size)) == _RECORD.size:
        opcode, length = _RECORD.unpack(head)
        if opcode in (0, _FOOTER, _DATA_END):
            return
        body = file.read(min(length, size))
        if opcode == _CHUNK:
            inside = _unpacked(body)
            yield from _records(io.BytesIO(inside), len(inside))
        elif len(body) == length and opcode in (_HEADER, _SCHEMA, _CHANNEL, _MESSAGE):
            yield opcode, bytearray(body)


def _after_text(data: bytes | bytearray, start: int) -> int:
    """Where a field ends that begins with its length."""
    return start + 4 + int.from_bytes(data[start : start + 4], "little")


def _unpacked(chunk: bytes) -> bytes:
    """The records of a chunk, as far as it goes."""
    end = _after_text(chunk, _CHUNK_HEAD)
    compression, packed = chunk[_CHUNK_HEAD + 4 : end], chunk[end + 8 :]
    if compression == b"zstd":
        return _zstd.decompressor()(packed)
    if compression == b"lz4":
        return require("lz4.frame", "bags").LZ4FrameDecompressor().decompress(packed)
    return packed


def _blank_unknown_definition(schema: bytearray) -> None:
    """rosbag2 gives a type that it cannot find the encoding `unknown`, which rosbags refuses."""
    start = _after_text(schema, 2)
    if schema[start + 4 : _after_text(schema, start)] not in _KNOWN_ENCODINGS:
        schema[start:] = struct.pack("<I7sI", 7, _KNOWN_ENCODINGS[0], 0)


def _log(path: Path) -> Path:
    return path.with_name(f"{path.name}-wal")


def _pages(header: bytes) -> tuple[int, int]:
    """The size and the number of a database's pages, by its first 32 bytes."""
    page, pages = int.from_bytes(header[16:18], "big"), int.from_bytes(header[28:32], "big")
    return (1 << 16 if page == 1 else page), pages


def _salvage_sqlite(path: Path, copy: Path) -> int:
    damaged, messages = _padded(path, copy.with_name(f"damaged-{copy.name}")), 0
    with (
        contextlib.closing(sqlite3.connect(damaged)) as source,
        contextlib.closing(sqlite3.connect(copy)) as target,
    ):
        for table, definition in _rows(source, "name, sql FROM sqlite_master"):
            if table not in _TABLES:
                continue
            target.execute(definition)
            for row in _rows(source, f"* FROM {table}"):
                if table != "message_definitions" or _defines_a_message(*row[1:3]):
                    target.execute(f"INSERT INTO {table} VALUES ({','.join('?' * len(row))})", row)
                    messages += table == "messages"
        target.commit()
    damaged.unlink()
    return messages


def _defines_a_message(kind: str, encoding: str) -> bool:
    return "/msg/" in kind and encoding.encode() in _KNOWN_ENCODINGS


def _padded(path: Path, copy: Path) -> Path:
    """A copy with its log, and with zeros for its missing pages, or SQLite would not open it."""
    shutil.copyfile(path, copy)
    if _log(path).is_file():
        shutil.copyfile(_log(path), _log(copy))
    with copy.open("r+b") as file:
        (page, pages), size = _pages(file.read(32)), path.stat().st_size
        if size < page * pages:
            file.truncate(size - size % page)  # half a page would give messages of zeros
            file.truncate(page * pages)
    return copy


def _rows(database: sqlite3.Connection, selection: str) -> Iterator[Any]:
    """The rows up to the first page that is missing."""
    with contextlib.suppress(sqlite3.DatabaseError):
        yield from database.execute(f"SELECT {selection}")
