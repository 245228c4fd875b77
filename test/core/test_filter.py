import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT

from coop_loc_oci import (
    CoopLocError,
    FilterOptions,
    InputError,
    RobotFilter,
    decode,
    encode,
    solve_oci as solve,
)
from coop_loc_oci.filter._message import label_readings
from coop_loc_oci.lab.baselines._methods import make_team
from coop_loc_oci.lab.study._problems import paper_problem, running
from coop_loc_oci.lab.worlds._linear import plans, starts
from coop_loc_oci.lab.worlds._scenario import paper_grid
from coop_loc_oci.models import Absolute, Layout, RandomWalk, Range, Reading, RelativePosition

WALK, X = RandomWalk(1, 0.01, 1.0), ("x",)


def robot(name, at=0.0, variance=1.0, mutual_with=(), **options):
    options = FilterOptions(**options)
    return RobotFilter(name, [at], [[variance]], options, independent=True, mutual_with=mutual_with)


def sees(target, value=0.0, **more):
    return Reading(RelativePosition(X), value, 0.1, target, **more)


def tick(robots, number, readings=None):
    sent = [one.predict(number, WALK, (readings or {}).get(one.name, ())) for one in robots]
    return {one.name: one.update([decode(encode(m)) for m in sent]) for one in robots}


def test_dmve_solves_exactly_the_papers_problem():
    scenario = paper_grid(3, steps=6)
    team = make_team("dmve", starts(scenario), FilterOptions())
    for number, plan in enumerate(plans(scenario, 0), 1):
        step = team.step(number, plan.inputs, plan.heard)
    tracked = [team.messages[name] for name in ("robot5", *plan.heard["robot5"])]
    problem = paper_problem(tracked, label_readings(0, plan.inputs["robot5"].readings))
    assert_allclose(step.estimates["robot5"][1], solve(*problem).bound, rtol=1e-3)


def test_only_dmve_plus_gains_from_being_seen():
    for method, gains in (("dmve", False), ("dmve-plus", True), ("alone", False)):
        robots = [robot("a", variance=1e-4, method=method), robot("b", method=method)]
        seen = tick(robots, 1, {"a": [sees("b", 1.0)]})["b"]
        assert (seen.state[0] > 0.8) == gains
        assert seen.tracked == ("a",) * gains


def test_a_sample_that_both_ends_report_counts_once():
    once = tick([robot("a"), robot("b")], 1, {"a": [sees("b")]})["b"]
    named = {
        "a": [Reading(RelativePosition(X), 0, None, "b", sources={"s": 0.1**0.5})],
        "b": [Reading(RelativePosition(X), 0, None, "a", sources={"s": -(0.1**0.5)})],
    }
    mutual = {"a": [sees("b", mutual=True)], "b": [sees("a", mutual=True)]}
    for readings in (named, mutual):
        assert_allclose(tick([robot("a"), robot("b")], 1, readings)["b"].bound, once.bound)
    twice = tick([robot("a"), robot("b")], 1, {"a": [sees("b")], "b": [sees("a")]})["b"]
    assert twice.bound[0, 0] < once.bound[0, 0]


def test_a_standing_claim_holds_on_ticks_when_only_the_other_end_reports():
    robots = [robot("a", mutual_with=["b"]), robot("b")]
    update = tick(robots, 1, {"b": [sees("a", mutual=True)]})["b"]
    assert update.dropped == {0: "reported_by_target"}


def test_the_cap_keeps_those_last_sighted_and_does_not_churn():
    robots = [robot("a", max_neighbors=2), *(robot(name) for name in "bcde")]
    assert tick(robots, 1)["a"].tracked == ("b", "c")
    assert tick(robots, 2, {"a": [sees("e")]})["a"].tracked == ("b", "e")
    assert tick(robots, 3, {"d": [sees("a")]})["a"].tracked == ("d", "e")
    assert tick(robots, 4)["a"].tracked == ("d", "e")


def test_messages_of_other_ticks_and_of_clashing_names_are_never_fused():
    a, b, twin, c = robot("a"), robot("b"), robot("b"), robot("c")
    old = c.predict(1, WALK)
    a.predict(2, WALK, [sees("b"), sees("c")])
    update = a.update([old, b.predict(2, WALK), twin.predict(2, WALK)])
    assert update.ignored == (("c", "wrong_tick"), ("b", "name_clash"))
    assert update.dropped == {0: "target_not_tracked", 1: "target_not_tracked"}
    assert_allclose(update.bound, [[1.01]])


def test_the_gate_drops_an_outlier_and_keeps_the_rest():
    readings = [Reading(Absolute(X), 50.0, 0.1), Reading(Absolute(X), 0.5, 0.1)]
    update = tick([robot("a", gate=0.999)], 1, {"a": readings})["a"]
    assert update.dropped == {0: "gated"}
    assert update.state[0] == pytest.approx(0.5 * 1.01 / 1.11)


def test_a_reading_that_does_not_fit_is_dropped_by_cause():
    readings = [Reading(Range(), 1.0, 0.1, "b"), Reading(Absolute(), [0, 0], np.eye(2)), sees("a")]
    update = tick([robot("a"), robot("b")], 1, {"a": readings})["a"]
    assert update.dropped == {0: "degenerate", 1: "shape", 2: "sighted_itself"}


def test_a_users_own_nonlinear_models_run_and_stay_on_their_robot():
    class Decay:
        layout = Layout()

        def propagate(self, state):
            return np.tanh(state), np.diag(1 - np.tanh(state) ** 2), 0.01 * np.eye(1)

    class Product:
        angles = ()

        def predict(self, robots):
            a, b = (one.state for one in robots)
            return a * b, [b[None], a[None]]

    a, b = robot("a", 0.5, 0.1), robot("b", 1.0, 1e-6)
    sent = a.predict(1, Decay(), [Reading(Product(), 0.6, 1e-6, "b")]), b.predict(1, WALK)
    assert a.update(sent).state[0] == pytest.approx(0.596, abs=0.001)
    assert b.update([decode(encode(sent[0]))]).used == ()


def test_a_model_that_gives_nan_leaves_the_state_untouched():
    class Broken:
        angles = ()

        def predict(self, robots):
            return np.array([np.nan]), [np.ones((1, 1))]

    update = tick([robot("a", 2.0)], 1, {"a": [Reading(Broken(), 1.0, 1.0)]})["a"]
    assert (update.state[0], update.dropped) == (2.0, {0: "not_fusable"})
    assert "not finite" in update.failure


def test_a_spent_budget_still_gives_a_valid_looser_bound():
    scenario, traces = paper_grid(3, steps=8), []
    for budget in (None, 0.0):
        team = make_team("dmve", starts(scenario), FilterOptions(time_budget=budget))
        for number, plan in enumerate(plans(scenario, 0), 1):
            step = team.step(number, plan.inputs, plan.heard)
        traces.append(np.trace(step.estimates["robot5"][1]))
    assert traces[0] < traces[1] < np.inf


def interior_sizes(side, steps, horizon=1):
    name = f"robot{(side // 2) * side + side // 2 + 1}"
    scenario = paper_grid(side, steps=steps)
    scenario = type(scenario)(scenario.topology, (0,), steps=steps)
    return [
        len(encode(sent[name])) for _, sent in running(scenario, FilterOptions(horizon=horizon))
    ]


@pytest.mark.slow
@pytest.mark.long
def test_an_interior_message_has_one_size_whatever_the_fleet_and_the_time():
    small, large = interior_sizes(10, 40), interior_sizes(50, 3)
    assert small[:3] == large
    assert set(small[1:]) == {large[-1]}


def test_misuse_is_refused():
    one = robot("a")
    with pytest.raises(CoopLocError, match="needs a predict"):
        one.update()
    one.predict(5, WALK)
    with pytest.raises(InputError, match="does not come after"):
        one.predict(5, WALK)
    with pytest.raises(InputError, match="is for 2 states"):
        one.predict(6, RandomWalk(2, 1, 1))
    with pytest.raises(InputError, match="horizon"):
        FilterOptions(horizon=0)
    with pytest.raises(InputError, match="not positive definite"):
        robot("a", variance=0.0)


def test_the_examples_of_the_python_page_run():
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    assert examples
    for example in examples:
        exec(example, {})
