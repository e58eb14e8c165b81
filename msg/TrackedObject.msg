string id
string class_id

# The centre of the detected box, or else the centroid of the features.
# Without a box, the heading starts as the robot's at first sight and then turns with the object.
geometry_msgs/PoseWithCovariance pose

# In the object's own frame, as in nav_msgs/Odometry. A variance of 1e6 means "not estimated".
geometry_msgs/TwistWithCovariance twist

# Length, width and height of the box, or else the extent of the features (m).
geometry_msgs/Vector3 size

# The features held, hidden ones included, and the x, y of each in the array's frame.
string[] feature_ids
float64[] feature_positions

builtin_interfaces/Time last_seen

# False for one point or coincident ones. The orientation is then the identity.
bool heading_known
bool stands_still

# Poses at 1, 2, 3... times prediction_step seconds after the array's stamp.
float64 prediction_step
geometry_msgs/PoseWithCovariance[] predicted_path
