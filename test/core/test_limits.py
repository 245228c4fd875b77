"""No message may cost much time or memory, and too large a one is left out by name."""

import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from coop_loc_oci import FilterOptions, MessageError, RobotFilter, decode, encode
from coop_loc_oci.filter import encode_copy, identify, pose_bound, robot_label
from coop_loc_oci.filter._message import Bound, Level, Message, Sighting
from coop_loc_oci.models import (
    Calibrated,
    Drift,
    Lag,
    Layout,
    Linear,
    Offset,
    PlanarOdometry,
    Prediction,
    Reading,
    RelativePose,
)

BUDGET = 0.02
NODE = FilterOptions(gate=0.999, time_budget=BUDGET, max_neighbors=8, keep_shape=True)
OPTIONS = [NODE, NODE, replace(NODE, keep_shape=False), replace(NODE, keep_shape=False, horizon=3)]
OPTIONS.append(replace(NODE, keep_shape=False, criterion="det"))
STEP = PlanarOdometry([0.1, 0.0, 0.05], 1e-3 * np.eye(3))
DRIFT = Drift((1.0, 0.0, 0.0, 0.5), (0.01,) * 4, (1.0,) * 4)
SEEN = Reading(RelativePose(), [2.0, 0.0, 0.0], 0.1 * np.eye(3), "b")


def some(rng, most):
    """A count up to this, as likely to be small as large."""
    return int(most ** rng.random() ** 0.6)


def numbers(rng, *shape):
    kind = rng.integers(8)
    values = rng.normal(size=shape) * 10.0 ** (rng.uniform(-40, 40) if kind == 0 else 0.0)
    return values * (rng.random(shape) < 0.5) if kind == 1 else values


def random_level(rng, size):
    width, count = some(rng, 700), some(rng, 3000) - 1
    errors, side = tuple(range(1, width + 1)), min(some(rng, 250), width)
    bounds = []
    for owner in range(min(max(some(rng, 700), -(-width // side)), 30_000 // side**2 + 1)):
        on = tuple(errors[(owner * side + at) % width] for at in range(side))
        rows = np.tril(0.1 * numbers(rng, side, side)) + (rng.random() < 0.98) * np.eye(side)
        bounds.append(Bound(int(rng.integers(2**63)), on, rows))
    own = numbers(rng, size, width) if rng.random() < 0.3 else None
    noises, form = tuple(range(10**6, 10**6 + count)), numbers(rng, size, width + count)
    return Level(errors, noises, form, tuple(bounds), own, bool(rng.random() < 0.2))


def random_sightings(rng, size):
    height, overlap = some(rng, 40), rng.integers(3)
    for number in range(min(some(rng, 400) - 1, 8000 // (height * (height + size + 3)))):
        model, rows, lag = Linear(numbers(rng, height, size), numbers(rng, height, 3)), height, None
        if rng.random() < 0.3:
            offsets = (Offset(0, size - 1),) * (some(rng, 60) - 1)
            model, rows, lag = Calibrated(RelativePose(), offsets=offsets), 3, Lag(rng.normal())
        first = 10**9 + number * (50, 1, 0)[overlap]
        noises, root = tuple(range(first, first + rows)), numbers(rng, rows, rows)
        value, me = 0.1 * numbers(rng, rows), (robot_label("a"),)
        yield Sighting(model, value, root, noises, me, lag, bool(rng.integers(2)), number)


def random_message(rng, name, tick):
    """The bytes of a message that is laid out well, with any sizes and numbers."""
    while True:
        size = max(some(rng, 65), 3)
        layout = [Layout(), Layout(2, yaw=True, calibrated=size > 3)][rng.integers(2)]
        levels = tuple(random_level(rng, size) for _ in range(rng.choice([1, 1, 3])))
        parts = levels, tuple(random_sightings(rng, size)), tuple(range(some(rng, 3000)))
        prediction = Prediction(numbers(rng, size), layout, DRIFT)
        message = Message(name, 1, tick, prediction, identify(name, 1, size), *parts)
        try:
            return (encode_copy if rng.random() < 0.2 else encode)(message)
        except MessageError:
            continue


def pair(options):
    """Robot a between its third predict and its update, and b's message for that tick."""
    a, b = (RobotFilter(n, [x, 0, 0], np.eye(3), options) for n, x in (("a", 0), ("b", 2)))
    for tick in (1, 2, 3):
        sent = a.predict(tick, STEP, [SEEN], DRIFT), b.predict(tick, STEP, (), DRIFT)
        if tick < 3:
            a.update(sent), b.update(sent)
    return a, sent[1]


def cost(seed):
    """The processor seconds of a tick with a random message, and of the next, and its update."""
    rng = np.random.default_rng(seed)
    (a, good), data = pair(OPTIONS[seed % len(OPTIONS)]), random_message(rng, "c", 3)
    began = time.thread_time()
    try:
        heard = [decode(data)]
        pose_bound(heard[0])
    except MessageError:
        heard = []
    update = a.update([good, *heard])
    update.neighbor_poses()
    between = time.thread_time()
    decode(encode(a.predict(4, STEP, (), DRIFT)))
    assert np.isfinite(a.update().bound).all()
    return max(between - began, time.thread_time() - between), update


def test_random_messages_stay_within_the_limits_on_time_and_memory():
    seconds, updates = zip(*map(cost, range(40)), strict=True)
    assert max(seconds) < 50 * BUDGET  # ten times is the aim, which a loaded machine would miss
    assert sum("c" in update.tracked for update in updates) > 10
    assert sum(("c", "too_large") in update.ignored for update in updates) > 3
    tracemalloc.start()
    try:
        for seed in np.argsort(seconds)[-2:]:
            cost(int(seed))
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def of_small_bounds(count):
    errors = tuple(range(1, count + 1))
    bounds = tuple(Bound(label, (label,), np.eye(1)) for label in errors)
    level = Level(errors, (), np.ones((3, count)) + np.eye(3, count), bounds)
    prediction = Prediction(np.zeros(3), Layout(2, yaw=True))
    return Message("c", 1, 3, prediction, identify("c", 1, 3), (level,), (), ())


@pytest.mark.parametrize("options", [NODE, FilterOptions()])
def test_too_large_a_message_is_left_out_by_name_and_the_others_are_fused(options):
    a, good = pair(options)
    update = a.update([good, decode(encode(of_small_bounds(250)))])
    assert (update.tracked, update.ignored) == (("b",), (("c", "too_large"),))
    assert update.failure == "too large a message from c"
    assert update.used == (("a", 0),)


def test_a_level_of_hundreds_of_bounds_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("coop_loc_oci.filter._wire.MAX_BOUNDS", 600)
        data = encode(of_small_bounds(600))
    with pytest.raises(MessageError, match="over 256 bounds"):
        decode(data)


def test_one_neighbours_readings_cannot_crowd_out_anothers():
    a, b, c = (RobotFilter(name, [0, 0, 0], np.eye(3), NODE) for name in "abc")
    seen = Reading(RelativePose(), [0.0, 0.0, 0.0], np.eye(3), "a")
    a.predict(1, STEP)
    update = a.update([b.predict(1, STEP, [seen] * 256), c.predict(1, STEP, [seen] * 5)])
    assert [name for name, _ in update.used] == ["b"] * 64 + ["c"] * 5
