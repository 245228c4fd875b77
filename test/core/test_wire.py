import copy
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from coop_loc_oci import FilterOptions, MessageError, RobotFilter, decode, encode
from coop_loc_oci.filter import _wire, encode_copy
from coop_loc_oci.models import (
    Absolute,
    Drift,
    Lag,
    Linear,
    Mount,
    PlanarOdometry,
    Range,
    RangeBearing,
    Reading,
    RelativePose,
    RelativePosition,
)

STEP = PlanarOdometry([0.1, 0.0, 0.05], 1e-3 * np.eye(3))
DRIFT = Drift((1.0, 0.0, 0.0, 0.5), (0.01,) * 4, (1.0,) * 4)
MOUNT = Mount(0.1, 0.0, 0.2, 0.0, 0.1, 0.2)
EVERY_KIND = [
    Reading(Linear([[1, 0, 0]], [[-1, 0, 0]]), 2.0, None, "a", sources={"s": [[0.3, 0.1]]}),
    Reading(Absolute(("x", "yaw"), MOUNT), [2.2, 0.3], 0.1 * np.eye(2)),
    Reading(RelativePosition(), [-2.0, 0.0], 0.1 * np.eye(2), "a"),
    Reading(RelativePose(mount=MOUNT), [-2.0, 0.4, -0.2], 0.1 * np.eye(3), "a", lag=Lag(0.03)),
    Reading(Range(MOUNT, target_mount=MOUNT), 2.0, 0.1, "a", mutual=True),
    Reading(RangeBearing(landmark=(5.0, 1.0)), [3.0, 0.2], 0.1 * np.eye(2)),
]


def pair(horizon=2):
    """Robot a on its third tick, and robot b's message for it, which uses the whole format."""
    options = FilterOptions(horizon=horizon, gate=0.999)
    a, b = (
        RobotFilter(name, [x, 0, 0], 0.1 * np.eye(3), options, incarnation=7)
        for name, x in (("a", 0.0), ("b", 2.0))
    )
    for tick in (1, 2, 3):
        sent = a.predict(tick, STEP, (), DRIFT), b.predict(tick, STEP, EVERY_KIND, DRIFT)
        if tick < 3:
            a.update(sent), b.update(sent)
    return a, sent[1]


def sealed(data):
    return bytes(data[:6]) + struct.pack("<I", zlib.crc32(data[10:])) + bytes(data[10:])


def test_a_message_means_the_same_after_the_wire():
    a, message = pair()
    direct, wired = a.update([message]), pair()[0].update([decode(encode(message))])
    assert len(wired.used) == len(EVERY_KIND)
    assert_allclose(wired.state, direct.state, rtol=1e-12)
    assert_allclose(wired.bound, direct.bound, rtol=1e-12)
    assert encode(decode(encode(message))) == encode(message)


def test_a_stored_version_1_message_still_opens_and_fuses():
    stored = bytes.fromhex(Path(__file__).with_name("bound_v1.hex").read_text())
    a, fresh = pair()
    update = a.update([decode(stored)])
    assert (update.tracked, len(update.used), update.depth) == (("b",), len(EVERY_KIND), 2)
    assert_allclose(update.state, pair()[0].update([fresh]).state, atol=1e-3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:5], "truncated"),
        (lambda data: data[:50], "truncated"),
        (lambda data: data[:-8], "truncated"),
        (lambda data: data + bytes(8), "malformed"),
        (lambda data: data + bytes(_wire.MAX_BYTES), "oversized"),
        (lambda data: b"\x80\x04" + data[2:], "malformed"),
        (lambda data: data[:4] + b"\x02" + data[5:], "unknown_version"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "corrupt"),
        (lambda data: sealed(data[:-8] + struct.pack("<d", np.nan)), "malformed"),
        (lambda data: sealed(data[:98] + b"\xff" * 4 + data[102:]), "truncated"),
    ],
)
def test_a_bad_message_is_refused_by_cause(spoil, cause):
    with pytest.raises(MessageError) as caught:
        decode(spoil(encode(pair()[1])))
    assert caught.value.cause == cause


def test_what_does_not_fit_is_left_out_oldest_first(monkeypatch):
    message = pair()[1]
    monkeypatch.setattr(_wire, "MAX_BYTES", len(encode(message)) - 1)
    a, smaller = pair()[0], decode(encode(message))
    update = a.update([smaller])
    assert (update.depth, len(update.used)) == (1, len(EVERY_KIND))


@pytest.mark.parametrize("horizon", [1, 2])
def test_a_copy_serves_as_its_message_does(horizon):
    a, message = pair(horizon)
    data = encode_copy(message)
    direct, copied = a.update([message]), pair(horizon)[0].update([decode(data)])
    assert len(data) < 0.7 * len(encode(message))
    assert (copied.used, copied.depth) == (direct.used, horizon)
    assert_allclose(copied.state, direct.state, atol=1e-3)
    assert_allclose(copied.bound, direct.bound, rtol=1e-2, atol=1e-5)
    assert horizon > 1 or encode(decode(data)) == data


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda data: data[:-9], "truncated"),
        (lambda data: data + b"?", "malformed"),
        (lambda data: data[:4] + b"\x02" + data[5:], "unknown_version"),
        (lambda data: data[:14] + b"\x09" + data[15:], "malformed"),
        (lambda data: data[:-1] + bytes([data[-1] ^ 1]), "corrupt"),
        (lambda data: data[:23] + zlib.compress(bytes(10**7)), "oversized"),
        (lambda data: data[:23] + zlib.compress(b"short"), "malformed"),
        (lambda data: data[:23] + zlib.compress(b"\xff" * 999), "malformed"),
    ],
)
def test_a_bad_copy_is_refused_by_cause(spoil, cause):
    with pytest.raises(MessageError) as caught:
        decode(spoil(encode_copy(pair(1)[1])))
    assert caught.value.cause == cause


@pytest.mark.slow
def test_fuzzed_messages_crash_neither_the_decoder_nor_the_filter():
    rng, (a, message) = np.random.default_rng(0), pair()
    good, outcomes = encode(message), {"refused": 0, "fused": 0}
    counts, _, doubles = struct.unpack_from("<III", good, 90)
    for _ in range(4000):
        data = bytearray(good)
        for _ in range(rng.integers(1, 4)):
            kind = rng.integers(3)
            if kind == 0:
                data[rng.integers(len(data))] = rng.integers(256)
            elif kind == 1:
                value = rng.choice([0, 1, 2, 3, 5, 6, 17, 64, 255, 65535])
                struct.pack_into("<H", data, 102 + 2 * rng.integers(counts), value)
            else:
                value = rng.choice([0.0, -1.0, 1e-300, 1e49, -1e49, 1e300, np.inf])
                struct.pack_into("<d", data, len(data) - 8 * rng.integers(1, doubles + 1), value)
        try:
            fuzzed = decode(sealed(data))
        except MessageError:
            outcomes["refused"] += 1
            continue
        outcomes["fused"] += 1
        robot = copy.deepcopy(a)
        update = robot.update([fuzzed])
        assert np.isfinite(update.state).all()
        assert np.isfinite(update.bound).all()
        assert robot.predict(4, STEP).tick == 4
    assert min(outcomes.values()) > 500
