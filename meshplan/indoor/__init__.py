"""Rooms and their access points."""
