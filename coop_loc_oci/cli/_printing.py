"""Results on standard output; progress and remarks on standard error."""

import contextlib
import json
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from ..lab import Progress, silent
from ..lab.reports import Table


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal, if Rich is installed."""
    if not sys.stderr.isatty() or find_spec("rich") is None:
        yield silent
        return
    from rich import console, progress

    screen = console.Console(stderr=True)
    with progress.Progress(console=screen, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda made, total: bar.update(task, completed=made, total=total)


def show(summary: Mapping[str, Any], tables: Sequence[Table], as_json: bool) -> None:
    """Print the figures as JSON, or else the tables."""
    text = json.dumps(summary, indent=2) if as_json else "\n\n".join(map(_plain, tables))
    encoding = sys.stdout.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), flush=True)
    except BrokenPipeError:  # the reader has seen enough, but --out is still to be written
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _wrapped(text: str) -> str:
    """A paragraph that fits a terminal. Its further lines are indented more than its first."""
    if not sys.stdout.isatty():
        return text
    indent = " " * (len(text) - len(text.lstrip()) + 4)
    return textwrap.fill(text, shutil.get_terminal_size().columns, subsequent_indent=indent)


def _plain(table: Table) -> str:
    if not table.header:
        return "\n".join([table.title, *map(_wrapped, table.notes)])
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]

    def line(cells: Sequence[str]) -> str:
        padded = (
            cell.ljust(width) if column in table.prose else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(cells, widths, strict=True))
        )
        return "  ".join(padded).rstrip()

    rows = map(line, [table.header, ["-" * width for width in widths], *table.rows])
    return "\n".join([table.title, *rows, *table.notes])


def remark(text: str) -> None:
    """Tell the user something that is no result."""
    print(text, file=sys.stderr)
