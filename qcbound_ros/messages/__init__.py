"""ROS messages, by their field names alone, so that the nodes and the bag readers share this code."""
