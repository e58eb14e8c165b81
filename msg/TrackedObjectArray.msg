# Every live object at one scan's stamp, in the map frame.
std_msgs/Header header
TrackedObject[] objects
