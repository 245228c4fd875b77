import csv
import json
import shutil

import pytest
from support import SCENARIOS, write_mrclam

from coop_loc_oci.cli import main

CHAIN = str(SCENARIOS / "chain3.yaml")


def test_json_is_all_that_is_printed(capsys):
    assert main(["simulate", CHAIN, "--method", "dmve", "--runs", "1", "--audit", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["methods"]["dmve"]
    assert {"D", "ANEES", "mean_bound_trace", "step_seconds_per_robot"} < set(found)
    assert list(found["audit"]) == ["expected_D", "expected_ANEES", "min_margin"]


def test_the_table_flags_overconfidence(capsys):
    scenario = str(SCENARIOS / "ring_differential.yaml")
    assert (
        main(["simulate", scenario, "--method", "naive", "--method", "dmve-plus", "--audit"]) == 0
    )
    text = capsys.readouterr().out
    assert "naive is overconfident" in text
    assert "dmve-plus is overconfident" not in text
    assert "Problem 1" not in text  # neither is a method of the paper


def test_a_report_is_self_contained_and_keeps_a_name_as_text(tmp_path):
    pytest.importorskip("matplotlib")
    scenario = shutil.copy(CHAIN, tmp_path / "<script>$x_{.yaml")
    assert (
        main(["simulate", str(scenario), "--method", "dmve", "--out", str(tmp_path / "out")]) == 0
    )
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert page.count("<img") == page.count('src="data:image/png') == 3
    (row,) = csv.DictReader((tmp_path / "out/results.csv").read_text().splitlines())
    assert (
        float(row["D"])
        == json.loads((tmp_path / "out/results.json").read_text())["methods"]["dmve"]["D"]
    )


@pytest.mark.slow
def test_paper_writes_its_tables_and_figures(tmp_path, capsys):
    pytest.importorskip("matplotlib")
    short = tmp_path / "short.yaml"
    short.write_text((SCENARIOS / "grid36.yaml").read_text().replace("steps: 70", "steps: 3"))
    assert main(["paper", str(short), "--out", str(tmp_path), "--largest", "36"]) == 0
    assert "0.9724 (+28.3%)" in capsys.readouterr().out
    assert {"errors.png", "synthesis_time.png", "report.html"} < {
        p.name for p in tmp_path.iterdir()
    }


@pytest.mark.parametrize(
    ("part", "rows"),
    [
        ("radio", 6),
        ("roaming", 2),
        ("false_alarms", 2),
        ("no_fixes", 4),
        pytest.param("scale", 1, marks=pytest.mark.ros),
    ],
)
def test_the_benchmarks_of_fleets_run(capsys, part, rows):
    if part == "scale":
        pytest.importorskip("zenoh")
    assert main(["bench", "--quick", "--json", "--part", part]) == 0
    found = json.loads(capsys.readouterr().out)[part]
    assert len(found) == rows
    assert part != "scale" or found[0]["tracked"] == 8


def test_a_replay_takes_a_radio_with_delay_bursts_and_a_range(tmp_path, capsys):
    folder = str(write_mrclam(tmp_path / "set", 6))
    for words, heard in (
        (["--delay", "0.05"], "1"),
        (["--delay", "0.1,0.3"], "0"),
        (["--radio-range", "1"], "0"),
        (["--loss", "0.999", "--burst", "60"], "0"),
    ):
        assert main(["replay", folder, "--json", *words]) == 0
        found = json.loads(capsys.readouterr().out)["methods"]["dmve-plus"]
        assert found["diagnostics"]["robot1"]["neighbors_heard"] == heard


@pytest.mark.slow
@pytest.mark.long
def test_bench_reports_every_default_part(capsys):
    pytest.importorskip("cvxpy")
    assert main(["bench", "--quick", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert list(found)[2:] == ["tick", "solver", "neighbours", "horizons", "scaling"]
    assert found["solver"][0]["objective_difference"] < 1e-5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["simulate", "nowhere.yaml"], "nowhere.yaml: No such file"),
        (["simulate", CHAIN, "--runs", "0"], "--runs"),
        (["simulate", CHAIN, "--method", "kalman"], "kalman"),
        (["simulate", CHAIN, "--watch", "4"], "has 3 robots"),
        (["replay", str(SCENARIOS)], "neither a bag"),
        (["replay", str(SCENARIOS), "--ros", "--method", "mve"], "with --ros"),
        (["demo", "--scenario", str(SCENARIOS / "swarm24.yaml")], "a swarm cannot run as nodes"),
        (["demo", "--scenario", str(SCENARIOS / "grid576.yaml")], "too many for loopback"),
        ([], "COMMAND"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(words, cause, capsys):
    assert main(words) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
