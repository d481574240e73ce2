"""The navigation filter and its certificate. No ROS and no files."""
