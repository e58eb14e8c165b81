"""The default filter: a right-invariant EKF with rigid-body objects."""
