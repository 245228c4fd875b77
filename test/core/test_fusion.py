import itertools

import numpy as np
import pytest
from numpy.linalg import inv, pinv
from numpy.testing import assert_allclose

from coop_loc_oci import InputError, SolverError, solve_oci
from coop_loc_oci.fusion._oci import pose_problem
from coop_loc_oci.fusion._program import Objective
from coop_loc_oci.fusion._sdp import solve_sdp
from coop_loc_oci.lab.study._problems import Problem, problems
from coop_loc_oci.lab.worlds._scenario import paper_grid

CRITERIA = ["trace", "det"]


def spd(rng, size):
    factor = rng.normal(size=(size, size + 2))
    return factor @ factor.T / size


def random_problem(seed, scaled=True):
    """A problem and a P that it admits. Some bounds are slack or doubled; some P is not needed."""
    rng = np.random.default_rng(seed)
    n, width = rng.integers(1, 4), rng.integers(3, 8)
    size, carried = n + rng.integers(0, 4), rng.integers(1, 5)
    P = spd(rng, width)
    picks = [rng.permutation(width)[: rng.integers(1, width)] for _ in range(rng.integers(2, 5))]
    picks += [[column] for column in range(width) if not any(column in p for p in picks)]
    Ws = [np.eye(width)[pick] for pick in picks] + [rng.normal(size=(2, width))]
    slack = 10.0 ** rng.choice([-2, -1, 0, 3], len(Ws))
    bounds = [(W, W @ P @ W.T + s * spd(rng, len(W))) for W, s in zip(Ws, slack, strict=True)]
    bounds += bounds[:1] * (seed % 3 == 0)
    needed = rng.random(width) < (0.6 if seed % 2 else 1.0)
    H, C = rng.normal(size=(size, n)), rng.normal(size=(size, width)) * needed
    R, D, E = spd(rng, size), rng.normal(size=(carried, width)) * needed, spd(rng, carried)
    if not scaled:
        return Problem(H, R, C, bounds, (D, E)), P
    z, u = 10.0 ** rng.uniform(-4, 4, size), 10.0 ** rng.uniform(-4, 4, width)
    x = 10.0 ** rng.uniform(-4, 4)
    units = [10.0 ** rng.uniform(-4, 4, len(W)) for W, _ in bounds]
    bounds = [
        (b[:, None] * W / u, X * np.outer(b, b)) for (W, X), b in zip(bounds, units, strict=True)
    ]
    problem = Problem(
        z[:, None] * H / x, R * np.outer(z, z), z[:, None] * C / u, bounds, (x * D / u, x * x * E)
    )
    return problem, P * np.outer(u, u)


def margin(bound, covariance):
    whiten = inv(np.linalg.cholesky(bound))
    return 1 / np.linalg.eigvalsh(whiten @ covariance @ whiten.T)[-1]


def assert_valid(solution, problem, P):
    H, R, C, _, (D, E) = problem
    K = solution.gain
    assert_allclose(K @ H, np.eye(H.shape[1]), atol=1e-8)
    assert margin(solution.bound, K @ (R + C @ P @ C.T) @ K.T) > 1 - 1e-9
    assert margin(solution.carried_bound, D @ P @ D.T + E) > 1 - 1e-9
    assert solution.weights.min() >= 0
    assert solution.weights.sum() == pytest.approx(1, abs=1e-12)


def assert_solvers_agree(problem, criterion):
    pytest.importorskip("cvxpy")
    newton = solve_oci(*problem, criterion=criterion)
    sdp = solve_oci(*problem, criterion=criterion, solver="sdp")
    assert sdp.failure is None
    # A difference of log determinants is a relative difference already.
    tolerance = {"rel": 1e-5, "abs": 0} if criterion == "trace" else {"abs": 1e-5}
    assert newton.objective == pytest.approx(sdp.objective, **tolerance)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("seed", range(40))
def test_solvers_agree_on_random_problems(seed, criterion):
    assert_solvers_agree(random_problem(seed)[0], criterion)


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("robot", ["robot1", "robot2", "robot15"])
def test_solvers_agree_on_problems_of_running_filters(robot, criterion):
    for problem in itertools.islice(problems(paper_grid(6, steps=10), robot), 0, None, 8):
        assert_solvers_agree(problem, criterion)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_closed_form_is_the_value_of_the_matrix_inequalities(criterion):
    pytest.importorskip("cvxpy")
    problem, _ = random_problem(4, scaled=False)
    conic = solve_sdp(pose_problem(*problem, Objective(criterion, 0.01))[0])
    assert conic.value == pytest.approx(solve_oci(*problem, criterion=criterion).objective, 1e-5)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_bounds_hold_and_many_optima_are_on_the_boundary(criterion):
    on_boundary = 0
    for seed in range(300):
        problem, P = random_problem(seed)
        solution = solve_oci(*problem, criterion=criterion)
        assert_valid(solution, problem, P)
        on_boundary += solution.weights.min() == 0
    assert on_boundary > 150


def test_the_gain_is_the_one_that_theorem_1_prints():
    for seed in range(0, 20, 2):
        problem, _ = random_problem(seed, scaled=False)
        H, R, C, bounds, (D, E) = problem
        s = solve_oci(*problem)
        Y = sum(w * W.T @ inv(X) @ W for w, (W, X) in zip(s.weights, bounds, strict=True))
        M = inv(R) @ (R - C @ pinv(Y + C.T @ inv(R) @ C) @ C.T) @ inv(R)
        assert_allclose(s.gain, inv(H.T @ M @ H) @ H.T @ M, atol=1e-7)
        assert_allclose(s.bound, inv(H.T @ M @ H), rtol=1e-7)
        assert_allclose(s.carried_bound, D @ pinv(Y) @ D.T + E, rtol=1e-7)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_derivatives_match_finite_differences(criterion):
    program = pose_problem(*random_problem(2, scaled=False)[0], Objective(criterion, 0.3))[0]
    weights = np.random.default_rng(0).dirichlet(np.full(len(program.sizes), 5.0))
    point = program.at(weights)
    slopes, hessian = point.slopes(), point.hessian()
    for p, step in enumerate(1e-6 * np.eye(len(weights))):
        up, down = program.at(weights + step), program.at(weights - step)
        assert (down.value - up.value) / 2e-6 == pytest.approx(slopes[p], rel=1e-5, abs=1e-8)
        assert_allclose((down.slopes() - up.slopes()) / 2e-6, hessian[p], rtol=1e-4, atol=1e-7)


def test_plain_intersection_drops_the_worse_estimate_exactly():
    bounds = [([[1, 0]], [[1.0]]), ([[0, 1]], [[4.0]])]
    s = solve_oci([[1], [1]], np.zeros((2, 2)), np.eye(2), bounds)
    assert s.weights.tolist() == [1, 0]
    assert_allclose(s.gain, [[1, 0]], atol=1e-14)
    assert s.bound[0, 0] == pytest.approx(1, abs=1e-14)
    assert s.carried_bound is None


def test_a_boundary_optimum_does_not_inflate_a_bound_over_many_ticks():
    X = np.array([[3.0]])
    for _ in range(200):
        bounds = [([[1, 0]], X), ([[0, 1]], [[1.0]])]
        X = solve_oci([[1]], [[0]], [[1, 0]], bounds, ([[1, 0]], [[0]])).carried_bound
    assert X[0, 0] == pytest.approx(3, rel=1e-12)


def test_a_precise_measurement_of_a_vague_prior_does_not_cancel():
    s = solve_oci([[1], [1], [1]], np.diag([0, 1e-8, 1e-8]), [[1], [0], [0]], [([[1]], [[1e8]])])
    assert s.bound[0, 0] == pytest.approx(5e-9, rel=1e-9)


def test_an_unbounded_error_is_cancelled_or_refused():
    s = solve_oci([[1], [1]], np.eye(2), np.eye(2), [([[1, 0]], [[1.0]])])
    assert_allclose(s.gain, [[1, 0]], atol=1e-12)
    with pytest.raises(SolverError, match="unbounded"):
        solve_oci([[1]], [[1]], [[0, 1]], [([[1, 0]], [[1.0]])])


@pytest.mark.parametrize("solver", ["newton", "sdp"])
def test_a_spent_time_budget_costs_tightness_only(solver):
    if solver == "sdp":
        pytest.importorskip("cvxpy")
    problem, P = random_problem(8)
    hurried = solve_oci(*problem, solver=solver, time_budget=0)
    assert_valid(hurried, problem, P)
    assert hurried.objective > solve_oci(*problem).objective * (1 + 1e-4)


def test_a_solver_failure_is_reported_and_the_bound_holds():
    pytest.importorskip("cvxpy")
    bounds = [([[1, 0]], [[1.0]]), ([[0, 1]], [[4.0]])]
    s = solve_oci([[1], [1]], np.zeros((2, 2)), np.eye(2), bounds, solver="sdp")
    assert "positive definite R" in s.failure
    assert s.bound[0, 0] == pytest.approx(1.6)


def test_any_start_reaches_the_optimum():
    for seed in range(30):
        problem, _ = random_problem(seed)
        best = solve_oci(*problem).objective
        for corner in np.eye(len(problem.bounds)):
            assert solve_oci(*problem, start=corner).objective == pytest.approx(best, 1e-5, 0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"H": [[0], [0]]}, "full column rank"),
        ({"R": np.eye(3)}, "R has shape"),
        ({"R": [[1, 2], [2, 1]]}, "R is not positive semidefinite"),
        ({"R": [[1, 0.5], [0, 1]]}, "R is not symmetric"),
        ({"C": [[np.nan], [0]]}, "C holds NaN"),
        ({"bounds": [([[1]], [[0]])]}, r"bounds\[0\]'s X is not positive definite"),
        ({"criterion": "max"}, "criterion 'max'"),
        ({"solver": "mosek"}, "solver 'mosek'"),
        ({"gamma": -1}, "gamma"),
        ({"start": [0]}, "start"),
    ],
)
def test_bad_arguments_are_named(change, words):
    good = {"H": [[1], [1]], "R": np.eye(2), "C": [[1], [0]], "bounds": [([[1]], [[1]])]}
    with pytest.raises(InputError, match=words):
        solve_oci(**good | change)
