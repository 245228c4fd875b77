"""Bags that are compressed, cut short, or hold topics that cannot be decoded."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest
from support import EPOCH, needs

from coop_loc_oci import InputError
from coop_loc_oci.lab.recordings import open_bags

pytestmark = needs("rosbags")

STORAGES = pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
COUNT = 600
TEXTS = [np.random.default_rng(n).bytes(400).hex() for n in range(COUNT)]
SERVICE = "example_interfaces/srv/AddTwoInts_Event"


def write(path, storage, compression=None, service=False):
    """Write a bag of `TEXTS`, and return its storage file."""
    from rosbags import rosbag2, typesys

    store, kind = typesys.get_typestore(typesys.Stores.ROS2_JAZZY), "std_msgs/msg/String"
    writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        chat = writer.add_connection("/chat", kind, typestore=store)
        if service:
            definition = "int64 a\nint64 b\n---\nint64 sum\n"
            events = writer.add_connection("/add", SERVICE, msgdef=definition, rihs01="RIHS01_0")
            writer.write(events, EPOCH, b"\0\1\0\0")
        for number, text in enumerate(TEXTS):
            writer.write(chat, EPOCH + number, store.serialize_cdr(store.types[kind](text), kind))
    return next(path.glob(f"{path.name}*"))


def read(path):
    (bag,) = open_bags([path])
    texts = [record.decode().data for record in bag.records(["/chat"])]
    assert (bag.counts["/chat"], bag.start, bag.end) == (len(texts), EPOCH, EPOCH + len(texts))
    return texts, bag.was_cut


@STORAGES
@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
@pytest.mark.parametrize("metadata", ["kept", "empty", "missing"])
def test_a_bag_is_read_whole_and_then_as_far_as_it_goes(tmp_path, storage, compression, metadata):
    file = write(tmp_path / "bag", storage, compression)
    if metadata != "kept":
        (tmp_path / "bag" / "metadata.yaml").unlink()
    if metadata == "empty":
        (tmp_path / "bag" / "metadata.yaml").touch()
    assert read(tmp_path / "bag") == (TEXTS, False)
    file.write_bytes(cut := file.read_bytes()[: round(0.7 * file.stat().st_size)])
    texts, was_cut = read(tmp_path / "bag")
    assert (texts, was_cut, file.read_bytes()) == (TEXTS[: len(texts)], True, cut)
    assert 0.4 * COUNT < len(texts) < 0.8 * COUNT


@STORAGES
def test_a_service_event_spoils_no_other_topic(tmp_path, storage):
    write(tmp_path / "bag", storage, service=True)
    assert read(tmp_path / "bag") == (TEXTS, False)
    with pytest.raises(InputError, match=SERVICE):
        next(open_bags([tmp_path / "bag"])[0].records(["/add"])).decode()


@STORAGES
def test_a_type_that_the_recorder_could_not_find_spoils_no_other_topic(tmp_path, storage):
    file = write(tmp_path / "bag", storage, service=True)
    file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    assert read(tmp_path / "bag") == (TEXTS, False)


def test_metadata_that_differs_from_the_files_loses_no_message(tmp_path):
    file = write(tmp_path / "bag", "SQLITE3")
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE topics SET type_description_hash = 'other'")
    assert read(tmp_path / "bag") == (TEXTS, False)
    metadata, listed = tmp_path / "bag" / "metadata.yaml", "  - bag.db3\n"
    metadata.write_text(metadata.read_text().replace(listed, f"{listed}  - gone.db3\n"))
    assert read(tmp_path / "bag") == (TEXTS, True)


def test_messages_that_a_killed_recorder_left_in_its_log_are_read(tmp_path):
    with contextlib.closing(sqlite3.connect(write(tmp_path / "bag", "SQLITE3"))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        again = "SELECT topic_id, ?, data FROM messages LIMIT 1"
        database.execute(
            f"INSERT INTO messages (topic_id, timestamp, data) {again}", [EPOCH + COUNT]
        )
        database.commit()
        shutil.copytree(tmp_path / "bag", tmp_path / "killed")
    assert read(tmp_path / "killed") == ([*TEXTS, TEXTS[0]], True)
