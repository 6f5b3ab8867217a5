"""Choosing gNB sites."""
