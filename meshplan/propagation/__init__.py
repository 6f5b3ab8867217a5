"""Rays and a propagation model together: the loss from transmitters to receivers."""
