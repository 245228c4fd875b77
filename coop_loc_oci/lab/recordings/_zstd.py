"""Zstandard, by whichever library rosbags has brought along."""

from collections.abc import Callable
from importlib import import_module
from typing import BinaryIO

from ..._errors import require

MAGIC = b"\x28\xb5\x2f\xfd"  # no CDR message begins so
_BLOCK = 1 << 16  # bytes


def decompressor() -> Callable[[bytes], bytes]:
    """A function that takes one frame in pieces, and gives all that they hold so far."""
    for name in ("compression.zstd", "backports.zstd"):
        try:
            return import_module(name).ZstdDecompressor().decompress
        except ImportError:
            continue
    return require("zstandard", "bags").ZstdDecompressor().decompressobj().decompress


def decompress_file(source: BinaryIO, target: BinaryIO) -> None:
    """Write out as much as a file holds, though it may have been cut short."""
    decompress = decompressor()
    while block := source.read(_BLOCK):
        target.write(decompress(block))
