# Points in the plane, as flat arrays: in rclpy they cost a two-hundredth of nested messages.

# When they were seen, and the frame that they are given in.
std_msgs/Header header

# The object that each point is on. An empty id marks a static landmark.
string[] object_ids

# Each point's id, unique within its object or among the landmarks.
string[] feature_ids

# x, y of each point (m).
float64[] positions

# xx, xy, yy of each point (m^2). Where empty or all zero, the parameters give the noise.
float64[] covariances
