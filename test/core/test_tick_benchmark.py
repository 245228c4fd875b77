"""The benchmarks of the whole tick."""

import pytest
from support import ROOT

from coop_loc_oci import InputError
from coop_loc_oci.lab.bench import PARTS, QUICK


def test_the_smoother_and_the_fleet_locate_the_same_robots_alike():
    pytest.importorskip("gtsam")
    (row,) = PARTS["smoother"](QUICK)
    assert row["rmse"] == pytest.approx(row["gtsam_rmse"], rel=0.2)
    assert 0.0 < row["busiest_robot_seconds"] < row["fleet_seconds"]


def test_the_other_tree_must_be_a_checkout(monkeypatch):
    monkeypatch.setenv("COOP_LOC_AGAINST", str(ROOT / "docs"))
    with pytest.raises(InputError, match="not a checkout"):
        next(PARTS["tick"](QUICK))
