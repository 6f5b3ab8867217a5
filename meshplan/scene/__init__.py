"""The city in local metres: solids, their mesh, ground cells and mounting points."""
