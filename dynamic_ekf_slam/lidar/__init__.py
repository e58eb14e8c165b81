"""A 2D lidar's front end: scan matching, submaps, movers and the occupancy grid."""
