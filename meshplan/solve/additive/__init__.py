"""A demand counts once the chosen candidates' powers add up to enough."""
