from dynamic_ekf_slam.ros.queues import DEPTHS, InFlight


def test_one_lost_scan_holds_the_odometry_back():
    sent = InFlight()
    sent.add("features")
    for _ in range(100):
        sent.add("odom")
    assert sent.load({"odom": 100, "features": 0}.get) == 100 / DEPTHS["odom"]
    assert sent.load({"odom": 100, "features": 1}.get) == 0
