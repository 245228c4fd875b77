"""Tables, figures and pages."""

from ._paper import reproduce
from ._recognise import is_result
from ._report import trajectory_names, write_fleet, write_replay, write_study
from ._tables import Table, bench_table, figure, fleet_table, replay_tables, study_table

__all__ = [
    "Table",
    "bench_table",
    "figure",
    "fleet_table",
    "is_result",
    "replay_tables",
    "reproduce",
    "study_table",
    "trajectory_names",
    "write_fleet",
    "write_replay",
    "write_study",
]
