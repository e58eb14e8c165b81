"""The paper's Algorithm 2: its loop, as a Kalman filter and as a running cost."""
