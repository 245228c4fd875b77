"""Benchmarks. Names load on first use, so that the bare node loads no NumPy."""

from typing import TYPE_CHECKING

from ..._doors import lazy

if TYPE_CHECKING:
    from ._bare import run_bare as run_bare
    from ._offline import FULL as FULL, QUICK as QUICK, machine as machine
    from ._parts import PARTS as PARTS, USUAL_PARTS as USUAL_PARTS
else:
    __getattr__ = lazy(
        __name__,
        {
            "_bare": ["run_bare"],
            "_offline": ["FULL", "QUICK", "machine"],
            "_parts": ["PARTS", "USUAL_PARTS"],
        },
    )
