"""No command destroys an input or an unrelated file, and each can write over its own output."""

import os
import shutil

import numpy as np
import pytest
from support import ROOT, SCENARIOS, needs

from coop_loc_oci.cli import main
from coop_loc_oci.lab import survey, tuning
from coop_loc_oci.lab.reports import is_result

pytestmark = [needs("rosbags"), needs("matplotlib")]

STORED = ROOT / "test" / "release" / "0.3.0" / "config"
EARLIER = {"survey": STORED / "surveyed.yaml", "calibrate": STORED / "calibrated.yaml"}
FLEET = """format: 1
defaults: {period: 0.5, initial_pose: [0, 0, 0], initial_std: [1, 1, 1]}
robots: {robot1: {}}
"""


def run(*words):
    return main(list(map(str, words)))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def work(tmp_path, monkeypatch):
    """A working folder with a bag, its fleet file and some notes."""
    monkeypatch.chdir(tmp_path)
    assert run("example", "--duration", 2, "--out", "bag") == 0
    (tmp_path / "fleet.yaml").write_text(FLEET)
    (tmp_path / "notes.txt").write_text("t,x,y,yaw\n")
    return tmp_path


@pytest.mark.parametrize("command", EARLIER)
def test_a_fleet_file_is_never_written_over_anything_else(work, command, capsys):
    (work / "soft.yaml").symlink_to("bag/bag.mcap")
    (work / "circle.yaml").symlink_to("circle.yaml")
    os.link("bag/metadata.yaml", "hard.yaml")
    os.mkfifo("pipe")
    (work / "other.yaml").write_text(FLEET.replace("0.5", "0.25"))
    before = contents(work)
    links = "soft.yaml", "circle.yaml", "hard.yaml"
    inside = "bag", "bag/bag.mcap", "bag/metadata.yaml", "bag/new.db3"
    for out in (*links, *inside, "pipe", "notes.txt", "other.yaml"):
        assert run(command, "bag", "--fleet", "fleet.yaml", "--out", out) == 2, out
        assert f"--out: {out} " in capsys.readouterr().err
    assert contents(work) == before


@pytest.mark.parametrize("command", EARLIER)
def test_the_fleet_file_and_an_earlier_output_can_be_updated(work, command, monkeypatch):
    scores = {"recording": "bag", "errors": [], "candidates": {}, "notes": []}
    monkeypatch.setattr(tuning, "calibrate", lambda *_: ("new", scores))
    monkeypatch.setattr(survey, "survey", lambda *_: survey.Survey("bag", text="new"))
    shutil.copy(EARLIER[command], "earlier.yaml")
    (work / "empty.yaml").touch()
    (work / "link.yaml").symlink_to("fleet.yaml")
    for out in "earlier.yaml", "empty.yaml", "bag/new.yaml", "link.yaml":
        assert run(command, "bag", "--fleet", "fleet.yaml", "--out", out) == 0
        assert (work / out).read_text() == "new"
    assert (work / "fleet.yaml").read_text() == "new"


@pytest.mark.parametrize(
    "name", ["results.json", "results.csv", "report.html", "robot1.tum", "robot1.csv"]
)
def test_a_report_is_never_written_over_another_file_or_through_a_link_to_one(work, name, capsys):
    for number, link in enumerate((shutil.copy, os.link, os.symlink)):
        (folder := work / str(number)).mkdir()
        link(work / "fleet.yaml", folder / name)
        before = contents(work)
        assert run("replay", "bag", "--fleet", "fleet.yaml", "--out", folder) == 2
        assert f"{folder / name} exists" in capsys.readouterr().err
        assert contents(work) == before


def test_a_report_replaces_an_earlier_one_whole_or_not_at_all(work):
    words = "replay", "bag", "--fleet", "fleet.yaml", "--out", "out"
    assert run(*words) == 0
    assert all(map(is_result, first := contents(work / "out")))
    os.link("out/results.json", "kept.json")
    (work / "out" / "robot1.neighbors.csv").write_text("mine")
    assert run(*words, "--loss", 0.5) == 2
    assert contents(work / "out") == first | {work / "out" / "robot1.neighbors.csv": b"mine"}
    (work / "out" / "robot1.neighbors.csv").unlink()
    assert run(*words, "--loss", 0.5) == 0
    assert '"loss": 0.5' in (work / "out" / "results.json").read_text()
    assert '"loss": 0.0' in (work / "kept.json").read_text()
    (work / "out" / "robot1.tum").write_text("1.0 2.0 3.0 0 0 0 0 1\n")  # the user's own truth
    assert run(*words) == 2


@pytest.mark.parametrize(
    ("words", "name"),
    [
        (["simulate", SCENARIOS / "chain3.yaml"], "results.csv"),
        (["paper", SCENARIOS / "chain3.yaml"], "errors.png"),
        (["demo"], "tracks.png"),
    ],
)
def test_the_other_commands_refuse_before_they_run(tmp_path, words, name):
    shutil.copy(ROOT / "setup.py", tmp_path / name)
    before = contents(tmp_path)
    assert run(*words, "--out", tmp_path) == 2
    assert contents(tmp_path) == before


def test_our_pictures_are_told_from_others(tmp_path):
    from matplotlib.figure import Figure

    survey.draw(survey.Survey("bag", paths={"a": np.eye(2)}), tmp_path / "ours.png")
    Figure().savefig(tmp_path / "theirs.png", dpi=110)
    assert is_result(tmp_path / "ours.png")
    assert not is_result(tmp_path / "theirs.png")
