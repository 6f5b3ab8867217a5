"""Access points in a room."""
