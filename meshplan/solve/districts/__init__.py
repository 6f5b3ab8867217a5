"""Covering a problem whose matrix is held in parts, with one bound for the whole."""
