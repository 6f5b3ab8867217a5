"""Optimisers on plain matrices. Knows no geometry."""
