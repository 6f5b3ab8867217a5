"""Visibility among triangles. Knows no radio and no map."""
