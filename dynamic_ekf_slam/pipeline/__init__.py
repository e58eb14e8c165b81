"""Checks input, orders it by time, interpolates odometry and calls the estimator."""
