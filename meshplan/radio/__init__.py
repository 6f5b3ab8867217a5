"""Propagation models, as pure functions on arrays."""
