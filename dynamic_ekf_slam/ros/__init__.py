"""The ROS 2 shell around the pipeline. Nothing below this package imports ROS."""
