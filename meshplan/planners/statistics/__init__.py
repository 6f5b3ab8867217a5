"""Line-of-sight probability and availability."""
