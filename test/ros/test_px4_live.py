"""Two nodes on PX4's own odometry share `/tf`, and each drone hangs from the map."""

import numpy as np
import pytest
import ros_support
from numpy.testing import assert_allclose
from support import NANO, needs, px4_odometry

from coop_loc_oci.sensors import Rigid, pose_of, posed, stamp_of

pytestmark = [needs("rclpy"), needs("px4_msgs"), needs("tf2_msgs"), pytest.mark.ros]

STARTS = {"uav1": [1.0, 2.0, 3.0, 0.5], "uav2": [-4.0, 0.0, 1.0, -2.0]}


def rigid(message):
    position, attitude = pose_of(posed(message).pose)
    return Rigid(np.array(position), attitude)


def test_each_of_two_drones_has_a_whole_chain_from_the_map(tmp_path):
    from nav_msgs.msg import Odometry
    from px4_msgs.msg import VehicleOdometry
    from tf2_msgs.msg import TFMessage

    with ros_support.bench(tmp_path) as bench:
        heard, began = bench.listen(TFMessage, "/tf"), bench.now()
        estimates = {name: bench.listen(Odometry, f"/{name}/estimate") for name in STARTS}

        def flying(stamp):
            seconds = (stamp - began) / NANO
            fields = px4_odometry(stamp, seconds, 0.0, seconds / 2, (1.0, 0.0, 0.5), roll=0.2)
            return VehicleOdometry(**vars(fields))

        for name, start in STARTS.items():
            given = {"model": "spatial", "initial_pose": start, "initial_std": [0.1] * 4}
            bench.start(name, "-r", "odom:=fmu/out/vehicle_odometry", **given)
            bench.stream(VehicleOdometry, f"/{name}/fmu/out/vehicle_odometry", flying)

        def chains(name):
            return [m.transforms for m in heard if m.transforms[0].child_frame_id == f"{name}/odom"]

        bench.until(lambda: all(len(chains(name)) > 40 for name in STARTS))
    for name in STARTS:
        upper, lower = chains(name)[-10]
        assert (upper.header.frame_id, lower.header.frame_id) == ("map", f"{name}/odom")
        (estimate,) = (one for one in estimates[name] if stamp_of(one) == stamp_of(lower))
        assert estimate.child_frame_id == lower.child_frame_id == f"{name}/base_link"
        assert_allclose(rigid(upper).then(rigid(lower)).mount(), rigid(estimate).mount(), atol=1e-6)
        assert "another node" not in (tmp_path / f"{name}.log").read_text()
