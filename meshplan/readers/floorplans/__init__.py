"""Rooms, from drawings."""
