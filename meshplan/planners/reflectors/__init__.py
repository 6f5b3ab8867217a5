"""Choosing plates, alone or with the gNBs."""
