"""Hosts in network namespaces of their own, joined only by a switch in this process."""

import fcntl
import os
import random
import select
import struct
import subprocess
import threading
import time

TUNSETIFF, TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
IPV4, UDP = b"\x08\x00", 17


def ip(*words):
    subprocess.run(["ip", *words], check=True, capture_output=True)


class Radio:
    """Drops each packet with chance ``loss``, and all between hosts in different ``groups``."""

    def __init__(self, count, cleanup):
        self.loss, self.groups = 0.0, [0] * count
        self.bounds = []  # the time, sender and receiver of each bound message delivered
        self.spaces = [f"cl{os.getpid()}n{index}" for index in range(count)]
        self._ports = [self._plug(index, space, cleanup) for index, space in enumerate(self.spaces)]
        self._stop = threading.Event()
        thread = threading.Thread(target=self._switch)
        thread.start()
        cleanup.callback(thread.join)
        cleanup.callback(self._stop.set)

    def _plug(self, index, space, cleanup):
        ip("netns", "add", space)
        cleanup.callback(ip, "netns", "delete", space)
        port = os.open("/dev/net/tun", os.O_RDWR)
        cleanup.callback(os.close, port)
        fcntl.ioctl(port, TUNSETIFF, struct.pack("16sH22x", space.encode(), TAP_WITHOUT_HEADER))
        ip("link", "set", space, "netns", space)  # before it is ever up
        ip("-n", space, "address", "add", f"10.77.0.{index + 1}/24", "dev", space)
        # Large frames keep a message in one packet, so that the switch sees it arrive whole.
        ip(
            "-n",
            space,
            "link",
            "set",
            space,
            "address",
            f"02:00:00:00:00:0{index}",
            "mtu",
            "9000",
            "up",
        )
        ip("-n", space, "link", "set", "lo", "up")
        ip("-n", space, "route", "add", "224.0.0.0/4", "dev", space)
        return port

    def _switch(self):
        rng = random.Random(0)
        while not self._stop.is_set():
            for port in select.select(self._ports, [], [], 0.1)[0]:
                frame, sender = os.read(port, 65536), self._ports.index(port)
                for receiver in range(len(self._ports)) if frame[0] & 1 else [frame[5]]:
                    lost = frame[12:14] == IPV4 and rng.random() < self.loss
                    if (
                        receiver != sender
                        and self.groups[receiver] == self.groups[sender]
                        and not lost
                    ):
                        os.write(self._ports[receiver], frame)
                        if frame[23] == UDP and b"COCI" in frame:  # ICMP errors quote them too
                            self.bounds.append((time.time(), sender, receiver))
