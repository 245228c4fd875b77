"""Keeps simulated fleets off the network, and apart from each other."""

import contextlib
import os
import random
import socket
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from .._errors import CoopLocError

MAX_PROCESSES = 100  # in one domain; see loopback.xml
_DOMAINS = range(1, 101)  # higher ones reach the kernel's ephemeral ports
_KILTED_RCLPY = 9  # the first that comes with Fast DDS 3
_FIRST_PORT, _PORTS_PER_DOMAIN = 7400, 250
_DISCOVERY_OFFSET, _SPARE_OFFSET = 10, 249


def loopback_environment() -> dict[str, str]:
    """The variables that keep a ROS 2 process's DDS traffic on 127.0.0.1."""
    profile = str(Path(__file__).with_name("loopback.xml"))
    return {
        "RMW_IMPLEMENTATION": "rmw_fastrtps_cpp",
        "FASTDDS_DEFAULT_PROFILES_FILE": profile,
        "FASTRTPS_DEFAULT_PROFILES_FILE": "" if _reads_the_new_name() else profile,
        "SKIP_DEFAULT_XML_FILE": "1",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",  # the others override the profile
        "ROS_LOCALHOST_ONLY": "0",
        "ROS_STATIC_PEERS": "",
        "ROS_DISCOVERY_SERVER": "",
        "ROS2_EASY_MODE": "",
    }


def _reads_the_new_name() -> bool:
    """Whether Fast DDS is known to be 3 or later. That warns of the old name, but obeys it too."""
    try:
        return int(metadata.version("rclpy").partition(".")[0]) >= _KILTED_RCLPY
    except (metadata.PackageNotFoundError, ValueError):
        return False


@contextlib.contextmanager
def confined() -> Iterator[None]:
    """Put this process and its children on loopback, in a domain that nothing else is using."""
    before = os.environ.copy()
    with socket.socket(type=socket.SOCK_DGRAM) as claim:
        os.environ.update(loopback_environment(), ROS_DOMAIN_ID=str(_claim_domain(claim)))
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


def _claim_domain(claim: socket.socket) -> int:
    """A domain with no participant. Holding a spare port of it keeps other callers out."""
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        base = _FIRST_PORT + _PORTS_PER_DOMAIN * domain
        with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", base + _DISCOVERY_OFFSET))
            claim.bind(("127.0.0.1", base + _SPARE_OFFSET))
            return domain
    raise CoopLocError("no ROS domain is free on 127.0.0.1; is the loopback interface up?")
