"""A demand counts once several chosen candidates cover it."""
