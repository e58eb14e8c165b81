"""The ROS 2 shell around the front. Nothing below this package imports ROS."""
