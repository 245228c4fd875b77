"""The guarantee, against the exact covariance of random linear fleets.

Each error is kept as a linear form in every standard normal sample drawn so far. The filters run
on one real draw of those samples, through the wire format, which ties the forms to what they do.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from coop_loc_oci import FilterOptions, RobotFilter, decode, encode
from coop_loc_oci.filter import encode_copy, pose_bound
from coop_loc_oci.models import Linear, LinearMotion, Reading

SAMPLES = 3000


class World:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.draw = self.rng.normal(size=SAMPLES)
        self.used = 0

    def fresh(self, size):
        self.used += size
        return np.eye(size, SAMPLES, self.used - size)

    def factor(self, size):
        shape = np.tril(self.rng.normal(size=(size, size)), -1) + np.eye(size)
        return shape * 10 ** self.rng.uniform(-1, 0.5)


class Robot:
    def __init__(self, world, name, options):
        self.world, self.name, self.options = world, name, options
        self.size = int(world.rng.integers(1, 4))
        self.truth = world.rng.normal(size=self.size)
        self.filter = self.error = None
        self.has_run, self.heard = False, []

    def start(self, others):
        """Begin afresh, perhaps with an error that is a copy of another robot's."""
        world, self.has_run = self.world, False
        self.error = world.factor(self.size) @ world.fresh(self.size)
        independent = not others or world.rng.random() < 0.5
        if not independent:
            other = others[world.rng.integers(len(others))]
            self.error = (
                self.error / 10 + world.rng.normal(size=(self.size, other.size)) @ other.error
            )
        state, bound = self.truth + self.error @ world.draw, self.error @ self.error.T
        self.filter = RobotFilter(
            self.name,
            state,
            bound,
            self.options,
            independent=independent,
            incarnation=int(world.rng.integers(2**63)),
        )

    def move(self):
        world, size, self.has_run = self.world, self.size, True
        A = np.eye(size) + 0.2 * world.rng.normal(size=(size, size))
        B, u = world.rng.normal(size=(size, 2)), world.rng.normal(size=2)
        noise = 0.3 * world.factor(size) @ world.fresh(size)
        self.truth = A @ self.truth + B @ u + noise @ world.draw
        self.error = A @ self.error - noise
        return LinearMotion(A, noise @ noise.T, B, u)


def measure(world, running, density):
    """Readings of none, one or two others, some with common noise, some reported by both ends."""
    rng = world.rng
    readings = {robot.name: [] for robot in running}
    common = world.fresh(2)
    for robot in running:
        others = [other for other in running if other is not robot]
        groups = [[other] for other in others if rng.random() < density]
        groups += [[]] * (rng.random() < 0.3) + [others[:2]] * (rng.random() < 0.1)
        for targets in groups:
            size = int(rng.integers(1, 3))
            involved = [robot, *targets]
            Cs = [rng.normal(size=(size, one.size)) for one in involved]
            own = world.factor(size)
            noise, sources = own @ world.fresh(size), {f"sample {world.used}": own}
            kind = rng.choice(["private", "correlated", "repeated"], p=[0.5, 0.3, 0.2])
            if kind == "correlated":
                sources["common"] = rng.normal(size=(size, 2))
                noise = noise + sources["common"] @ common
            exact = sum(C @ one.truth for C, one in zip(Cs, involved, strict=True))
            value, names = exact + noise @ world.draw, [one.name for one in targets]
            if kind == "private":
                reading = Reading(Linear(*Cs), value, own @ own.T, names)
            else:
                reading = Reading(Linear(*Cs), value, None, names, sources=sources)
            readings[robot.name].append((reading, noise))
            if kind == "repeated" and len(targets) == 1:
                again = Reading(Linear(*Cs[::-1]), value, None, robot.name, sources=sources)
                readings[names[0]].append((again, noise))
    return readings


def run(seed, choose_options, loss, density, upsets, ticks=12, copies=0.0, burst=1):
    """Every update of a random fleet, with its margin and the trace that the robot had before."""
    world = World(seed)
    rng = world.rng
    robots = [Robot(world, f"r{i}", choose_options(rng)) for i in range(rng.integers(2, 7))]
    blocked = {(a.name, b.name) for a in robots for b in robots if rng.random() < 0.15}
    for tick in range(1, ticks + 1):
        for robot in robots:
            if rng.random() < (upsets if robot.filter else 1 - 5 * upsets):
                robot.start([other for other in robots if other.has_run])
        running = [r for r in robots if r.filter and rng.random() >= upsets]
        motions = {robot.name: robot.move() for robot in running}
        readings = measure(world, running, density)
        sent = {
            r.name: r.filter.predict(tick, motions[r.name], [one for one, _ in readings[r.name]])
            for r in running
        }
        sent = {
            name: decode((encode_copy if copies and rng.random() < copies else encode)(message))
            for name, message in sent.items()
        }
        errors = {robot.name: robot.error for robot in running}
        for name, error in errors.items():
            whitened = np.linalg.solve(np.linalg.cholesky(pose_bound(sent[name])), error)
            assert np.linalg.norm(whitened, 2) <= 1 + 1e-6
        for robot in running:
            before = np.trace(robot.filter.bound)
            heard = [n for n in sent if (n, robot.name) not in blocked and rng.random() >= loss]
            if (tick - 1) % burst:  # what was lost stays lost
                heard = [n for n in sent if n in robot.heard]
            robot.heard = heard
            update = robot.filter.update([sent[name] for name in heard])
            assert update.failure is None
            gain = update._gain
            robot.error = gain.on_errors @ np.vstack([errors[name] for name in gain.sources])
            if gain.readings:
                noises = [readings[name][number][1] for name, number in gain.readings]
                robot.error = robot.error + gain.on_readings @ np.vstack(noises)
            np.testing.assert_allclose(
                update.state - robot.truth, robot.error @ world.draw, atol=1e-7
            )
            whitened = np.linalg.solve(np.linalg.cholesky(update.bound), robot.error)
            yield update, 1 / np.linalg.eigvalsh(whitened @ whitened.T)[-1], before


def mixed(rng):
    return FilterOptions(
        method=str(rng.choice(["dmve", "dmve-plus"], p=[0.25, 0.75])),
        criterion=str(rng.choice(["trace", "det"])),
        horizon=int(rng.integers(1, 4)),
        max_neighbors=[None, 1, 2, 3][rng.integers(4)],
        time_budget=[None, None, None, 0.0][rng.integers(4)],
        keep_shape=bool(rng.integers(2)),
    )


FLEETS = {
    "dmve": lambda _: FilterOptions("dmve"),
    "plus": lambda _: FilterOptions(),
    "shape": lambda _: FilterOptions(keep_shape=True),
    "plus-h2": lambda _: FilterOptions(horizon=2),
    "plus-h3": lambda _: FilterOptions(horizon=3),
    "plus-h3-capped": lambda rng: replace(mixed(rng), method="dmve-plus", horizon=3),
    "mixed": mixed,
}


@pytest.mark.parametrize("fleet", FLEETS)
@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    loss=st.sampled_from([0.0, 0.1, 0.3, 0.5]),
    density=st.sampled_from([0.05, 0.3, 0.7]),
    upsets=st.sampled_from([0.0, 0.1]),
)
def test_no_bound_is_ever_below_the_exact_covariance(fleet, seed, loss, density, upsets):
    for _, margin, _ in run(seed, FLEETS[fleet], loss, density, upsets):
        assert margin >= 1 - 1e-6


@pytest.mark.parametrize("fleet", ["plus", "mixed"])
@pytest.mark.parametrize(("loss", "burst"), [(0.2, 1), (0.5, 1), (0.2, 10)])
def test_nor_is_it_with_rounded_copies_and_bursts_of_loss(fleet, loss, burst):
    for seed in range(6):
        updates = run(
            seed, FLEETS[fleet], loss, 0.3, 0.05 * (seed % 2), 20, copies=0.5, burst=burst
        )
        assert min(margin for _, margin, _ in updates) >= 1 - 1e-9


@pytest.mark.parametrize("horizon", [1, 3])
def test_cooperating_never_loosens_the_bound_of_dmve_plus(horizon):
    for seed in range(10):
        for update, _, before in run(
            seed, lambda _: FilterOptions(horizon=horizon), 0.4, 0.1, 0.05
        ):
            assert np.trace(update.bound) <= before * (1 + 1e-12)


def test_the_horizon_is_reached_and_given_up_where_history_is_missing():
    steady = [u.depth for u, _, _ in run(3, FLEETS["plus-h3"], 0.3, 0.3, 0.0)]
    upset = [u.depth for u, _, _ in run(3, FLEETS["plus-h3"], 0.3, 0.3, 0.1, ticks=20)]
    assert steady[-10:] == [3] * 10
    assert set(upset[10:]) == {1, 2, 3}


def test_the_sdp_solver_runs_in_the_filter():
    pytest.importorskip("cvxpy")
    margins = [m for _, m, _ in run(1, lambda _: FilterOptions(solver="sdp"), 0.2, 0.3, 0, ticks=4)]
    assert min(margins) >= 1 - 1e-6
