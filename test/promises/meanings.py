"""What a parameter does, as a few numbers from one short drive that brings no noise figures."""

import numpy as np

from dynamic_ekf_slam import Box, Config, Odometry, Scan, Slam


def outcome(setting):
    """`setting` is "name=value name=value …"."""
    fixed = {"self_calibration": False} if hasattr(Config, "self_calibration") else {}
    slam = Slam(Config().updated(fixed | dict(word.split("=") for word in setting.split())))
    for k in range(21):
        slam.add_odometry(Odometry(k / 10, k / 10, 0.0, k / 50))
    box = Box("van", (4.0, 1.0, 0.3), (4.0, 2.0, 2.0))
    scan = Scan(1.5, [""], ["post"], np.array([[3.0, 4.0]]), boxes=[box])
    (estimate,) = slam.add_scan(scan) + slam.finish()
    spreads = [each.covariance.trace() for each in (estimate, *estimate.objects)]
    return [*estimate.pose.tolist(), *spreads, slam.landmarks().covariances.trace(0, 1, 2).sum()]
