"""The joint Gaussian state, and the Kalman steps on it."""
