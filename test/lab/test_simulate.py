import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import SCENARIOS

from coop_loc_oci import FilterOptions, InputError
from coop_loc_oci.lab.baselines._methods import METHODS, make_team
from coop_loc_oci.lab.study._propagate import expected_norm
from coop_loc_oci.lab.study._simulate import Study, simulate, summarize
from coop_loc_oci.lab.worlds._linear import sampled, starts
from coop_loc_oci.lab.worlds._scenario import load_scenario, paper_grid


@cache
def audited(name, method, horizon=1, runs=100, steps=None):
    scenario = load_scenario(SCENARIOS / f"{name}.yaml")
    scenario = replace(scenario, steps=steps or scenario.steps)
    study = Study(scenario, [method], runs, audit=True, options=FilterOptions(horizon=horizon))
    figures = summarize(study, simulate(study))["methods"][method]
    return figures | figures["audit"]


@pytest.mark.parametrize(
    ("name", "method", "expected"),
    [
        ("grid36", "centralized", (0.3566, 2, 0.1745)),
        ("grid36", "mve", (0.7186, 2, 0.7619)),
        ("grid36", "dmve", (0.7772, 1.228, 1.782)),
        ("grid36", "naive", (1.426, 37.4, 0.229)),
        ("grid64_one_anchor", "centralized", (0.4490, 2, 0.2785)),
        ("grid64_one_anchor", "mve", (1.3834, 2, 3.040)),
        ("grid64_one_anchor", "dmve", (2.636, 0.567, 225.1)),
    ],
)
def test_the_audit_gives_the_reference_values_and_the_runs_agree_with_it(name, method, expected):
    found = audited(name, method)
    keys = "expected_D", "expected_ANEES", "mean_bound_trace"
    assert_allclose([found[key] for key in keys], expected, rtol=0.01)
    assert (found["min_margin"] >= 1 - 1e-6) == (method != "naive")
    for key in ("D", "ANEES"):  # twice the 95% interval, since fourteen are checked
        assert abs(found[key] - found[f"expected_{key}"]) < np.diff(found[f"{key}_interval"])[0]


def test_the_methods_rank_as_in_the_paper():
    dmve, sci, mve = (audited("grid36", method)["expected_D"] for method in ("dmve", "sci", "mve"))
    assert 1.20 < sci / dmve < 1.35
    assert 0.90 < mve / dmve < 0.95


def test_dmve_plus_beats_the_centrally_designed_filter():
    found = audited("grid36", "dmve-plus")
    assert found["expected_D"] <= 0.59
    assert found["expected_ANEES"] >= 1.35


@pytest.mark.slow
@pytest.mark.long
def test_a_longer_horizon_tightens_the_bound():
    found = audited("grid36", "dmve-plus", 3)
    assert found["expected_D"] <= 0.56
    assert found["expected_ANEES"] >= 1.5
    assert found["min_margin"] >= 1 - 1e-6


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_lossy_radio_does_not_inflate_an_idle_bound(horizon):
    found = audited("ring_idle_lossy", "dmve-plus", horizon, runs=1)
    assert found["mean_bound_trace"] == pytest.approx(1 + 0.01 * 301 / 2, rel=1e-9)


def test_rare_sightings_over_a_lossy_radio_still_help():
    traces = [
        audited("ring_sparse_lossy", m, runs=1)["mean_bound_trace"]
        for m in ("dmve-plus", "dmve", "alone")
    ]
    assert traces[0] < min(traces[1:])


@pytest.mark.parametrize("method", ["dmve", "dmve-plus", "ci", "mve", "centralized"])
@pytest.mark.parametrize("name", ["chain3", "ring_differential", "swarm24", "ring_sparse_lossy"])
def test_consistent_methods_pass_the_audit(name, method):
    found = audited(name, method, runs=1, steps=12)
    assert found["min_margin"] >= 1 - 1e-6
    if method in ("mve", "centralized"):
        assert found["min_margin"] == pytest.approx(1)


@pytest.mark.parametrize("method", ["dmve", "dmve-plus", "ci", "mve", "centralized"])
def test_they_pass_it_whatever_the_noise(method):
    keys = "noise_density", "initial_variance", "relative_variance", "absolute_variance"
    for variances in itertools.product((1e-3, 1e3), repeat=4):
        scenario = replace(paper_grid(2, steps=8), **dict(zip(keys, variances, strict=True)))
        *_, margin = simulate(Study(scenario, [method], 1, audit=True))[method].audit
        assert margin >= 1 - 1e-6


@pytest.mark.parametrize("method", METHODS)
def test_the_gains_that_a_method_reports_are_those_it_uses(method):
    scenario = replace(load_scenario(SCENARIOS / "ring_differential.yaml"), steps=4, loss=0.2)
    team, states = (
        make_team(method, starts(scenario), FilterOptions()),
        dict.fromkeys(scenario.names, np.zeros(4)),
    )
    for tick, (plan, truth) in enumerate(sampled(scenario, 0), 1):
        step = team.step(tick, plan.inputs, plan.heard)
        errors = {name: scenario.motion.A @ states[name] - truth[name] for name in states}
        states = {name: state for name, (state, _) in step.estimates.items()}
        for gain in step.gains:
            noises = [np.zeros(0)]
            for name, number in gain.readings:
                reading = plan.inputs[name].readings[number]
                exact = truth[reading.targets[0]] - truth[name] if reading.targets else truth[name]
                noises.append(reading.value - exact[:2])
            mapped = gain.on_errors @ np.concatenate([errors[name] for name in gain.sources])
            mapped += gain.on_readings @ np.concatenate(noises)
            assert_allclose(
                mapped, np.concatenate([states[n] - truth[n] for n in gain.robots]), atol=1e-9
            )


def test_a_seed_repeats_on_any_number_of_workers():
    study = Study(replace(paper_grid(3, steps=5), loss=0.3), ["dmve"], runs=120)
    one, two = (simulate(study, workers=count)["dmve"].distance for count in (1, 2))
    assert one.tolist() == two.tolist()
    assert len(set(one)) == 120
    assert one.mean() != simulate(replace(study, seed=1), workers=1)["dmve"].distance.mean()


def test_expected_norms_match_their_closed_forms():
    assert_allclose(expected_norm(np.array([[[4.0]]])), 2 * np.sqrt(2 / np.pi), rtol=1e-7)
    assert_allclose(expected_norm(9e-8 * np.eye(2)[None]), 3e-4 * np.sqrt(np.pi / 2), rtol=1e-7)


@pytest.mark.parametrize(
    "change", [{"methods": ["mve"]}, {"methods": ["centralized"]}, {"audit": True}, {"runs": 10**6}]
)
def test_what_is_too_large_is_refused_before_it_starts(change):
    with pytest.raises(InputError, match="limit"):
        simulate(replace(Study(paper_grid(100), ["dmve"]), **change))
