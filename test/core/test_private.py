"""Robots with more systematic errors than a message holds, against the exact covariance."""

from dataclasses import replace

import numpy as np
import pytest
from support import SCENARIOS

from coop_loc_oci import FilterOptions, RobotFilter, decode, encode
from coop_loc_oci.filter import encode_copy, pose_bound
from coop_loc_oci.lab.study import Study, simulate
from coop_loc_oci.lab.worlds import load_scenario
from coop_loc_oci.models import (
    Absolute,
    Augmented,
    Calibrated,
    Entry,
    Offset,
    PlanarOdometry,
    RandomWalk,
    Reading,
    RelativePose,
    RelativePosition,
)

SAMPLES, X, STD = 2500, ("x",), 0.5
WALK = RandomWalk(1, 0.04, 1.0)


class Draws:
    def __init__(self, seed):
        self.rng, self.used = np.random.default_rng(seed), 0
        self.values = self.rng.normal(size=SAMPLES)

    def fresh(self, std):
        self.used += 1
        return std * np.eye(1, SAMPLES, self.used - 1)[0]


class Robot:
    """Its truth and its estimate are linear forms in the draws. Entry 1 is its sightings' bias."""

    def __init__(self, draws, name, options):
        self.draws, self.name = draws, name
        self.truth, self.estimate = draws.fresh(1.0)[None], np.zeros((1, SAMPLES))
        self.filter = RobotFilter(name, [0.0], [[1.0]], options, independent=True)

    def move(self, count):
        """Hold ``count`` errors from now on. The oldest leave first, but for the first."""
        held = list(range(1, len(self.truth)))
        origins = (held[:1] + held[1:][max(len(held) - count, 0) :] + [None] * count)[:count]
        truth, estimate = [self.truth[0] + self.draws.fresh(0.2)], [self.estimate[0]]
        for at in origins:
            kept = 0.0 if at is None else 0.99
            truth.append(kept * self.truth[at or 0] + self.draws.fresh(STD * (1 - kept**2) ** 0.5))
            estimate.append(kept * self.estimate[at or 0])
        self.truth, self.estimate = np.array(truth), np.array(estimate)
        return Augmented(WALK, [Entry(0.0, STD, at, 0.99) for at in origins])

    def read(self, entry, other=None):
        form = self.truth[entry] + self.draws.fresh(0.1)
        form = form + (other.truth[0] - self.truth[0] if other else self.truth[0])
        model = Calibrated(
            (RelativePosition if other else Absolute)(X), offsets=(Offset(0, entry),)
        )
        return Reading(model, form @ self.draws.values, 0.01, other.name if other else ()), form


def margin(bound, error):
    return 1.0 / np.linalg.norm(np.linalg.solve(np.linalg.cholesky(bound), error), 2) ** 2


def run(seed, options, counts, loss, ticks):
    """Every margin of four robots in a ring, and the messages sent."""
    draws = Draws(seed)
    rng, robots = draws.rng, [Robot(draws, name, options) for name in "abcd"]
    margins, sizes = [], []
    for tick in range(ticks):
        motions = [robot.move(counts(rng)) for robot in robots]
        taken, sent = {}, {}
        for n, (robot, motion) in enumerate(zip(robots, motions, strict=True)):
            fixes = range(2, len(robot.truth) - 1) if n % 2 else ()  # nothing measures the last
            taken[robot.name] = [robot.read(1, robots[n - 1]), *map(robot.read, fixes)]
            sent[robot.name] = robot.filter.predict(tick, motion, [r for r, _ in taken[robot.name]])
            error = (robot.estimate - robot.truth)[:1]
            margins.append(margin(pose_bound(decode(encode(sent[robot.name]))), error))
        sizes.append(len(encode(sent["b"])))
        before = {robot.name: robot.estimate for robot in robots}
        for n, robot in enumerate(robots):
            near = [robots[n - 1].name, robots[(n + 1) % 4].name]
            pack = encode_copy if rng.random() < loss else encode
            update = robot.filter.update(
                [decode(pack(sent[m])) for m in near if rng.random() >= loss]
            )
            assert update.failure is None
            _, sources, on_errors, readings, K = update._gain
            heard = [before[name][sent[name]._rows or slice(None)] for name in sources[1:]]
            robot.estimate = on_errors @ np.vstack([before[robot.name], *heard])
            if readings:
                robot.estimate += K @ np.array([taken[name][at][1] for name, at in readings])
            np.testing.assert_allclose(update.state, robot.estimate @ draws.values, atol=1e-6)
            margins.append(margin(update.bound, robot.estimate - robot.truth))
    return min(margins), sizes


@pytest.mark.parametrize(
    ("options", "loss"),
    [
        (FilterOptions(horizon=3), 0.2),
        (FilterOptions(keep_shape=True), 0.0),
        (FilterOptions(keep_shape=True, horizon=2), 0.3),
    ],
)
def test_no_bound_is_below_the_exact_covariance_as_errors_come_and_go(options, loss):
    assert run(0, options, lambda _: 11, loss, 12)[0] >= 1 - 1e-6
    assert run(1, options, lambda _: 4, loss, 12)[0] >= 1 - 1e-6
    assert run(2, options, lambda rng: rng.integers(7, 11), loss, 12)[0] >= 1 - 1e-6


def test_a_message_has_one_size_however_many_errors_are_private():
    options = FilterOptions(keep_shape=True, remedies=("track", "share"))
    few, many = (run(0, options, lambda _, n=n: n, 0.0, 4)[1] for n in (9, 70))
    assert few == many
    assert max(many) < 1200


@pytest.mark.parametrize("count", [5, 15])
def test_sixteen_calibrating_neighbours_fit_a_nodes_limits(count):
    options = FilterOptions(keep_shape=True, time_budget=0.02)
    robots = [RobotFilter(f"r{n}", [n, 0, 0], np.eye(3), options) for n in range(17)]
    step, sensitivity = PlanarOdometry([0, 0, 0], 1e-3 * np.eye(3)), 0.1 * np.eye(3, count)
    seen = Calibrated(RelativePose(), scale=6, turn=7)
    fix = Reading(Calibrated(Absolute(X), offsets=(Offset(0, count + 2),)), 0.0, 1e4)
    for tick in range(2):
        entries = [Entry(0.0, 0.05, at if tick else None) for at in range(3, 3 + count)]
        sent = []
        for n, robot in enumerate(robots):
            readings = [Reading(seen, [-1.0, 0.0, 0.0], 0.01 * np.eye(3), f"r{n - 1}"), fix]
            message = robot.predict(tick, Augmented(step, entries, sensitivity), readings)
            sent.append(decode(encode(message)))
        updates = [robot.update(sent) for robot in robots[: 1 if tick else None]]
        assert {(len(one.tracked), one.failure) for one in updates} == {(16, None)}
    assert all(message._sightings for message in sent)


@pytest.mark.parametrize("keep_shape", [False, True])
def test_the_audit_holds_when_the_errors_of_fixes_are_private(monkeypatch, keep_shape):
    monkeypatch.setattr("coop_loc_oci.filter._sharing.MOST_SHARED", 1)
    scenario = replace(load_scenario(SCENARIOS / "ring_biased.yaml"), steps=20)
    study = Study(
        scenario, ["dmve-plus"], 1, audit=True, options=FilterOptions(keep_shape=keep_shape)
    )
    outcome = simulate(study, workers=1)["dmve-plus"]
    assert outcome.failures == 0
    assert outcome.audit[2] >= 1 - 1e-6
