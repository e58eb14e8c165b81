"""The two Kalman filters: the paper's, and the invariant default."""
