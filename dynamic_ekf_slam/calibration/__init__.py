"""What the odometry and the sensors are really like, learnt while running."""
