"""Connecting demands to fibre."""
