"""Benchmarks. Names load on first use, so that the bare node loads no NumPy."""

from typing import TYPE_CHECKING

from ..._doors import lazy

if TYPE_CHECKING:
    from ._bare import run_bare as run_bare
    from ._calibration import calibration as calibration
    from ._gaps import gnss_gaps as gnss_gaps
    from ._nodes import hosted as hosted, node as node
    from ._offline import FULL as FULL, PARTS as PARTS, QUICK as QUICK, machine as machine
    from ._radio import radio as radio, roaming as roaming
    from ._recordings import gtsam as gtsam, recordings as recordings
    from ._recovery import false_alarms as false_alarms, faults as faults, one_lost as one_lost
    from ._scale import scale as scale
    from ._tick import tick as tick
else:
    __getattr__ = lazy(
        __name__,
        {
            "_bare": ["run_bare"],
            "_calibration": ["calibration"],
            "_gaps": ["gnss_gaps"],
            "_recordings": ["gtsam", "recordings"],
            "_nodes": ["hosted", "node"],
            "_offline": ["FULL", "PARTS", "QUICK", "machine"],
            "_recovery": ["false_alarms", "faults", "one_lost"],
            "_radio": ["radio", "roaming"],
            "_tick": ["tick"],
            "_scale": ["scale"],
        },
    )
