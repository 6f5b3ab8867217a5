"""A demand counts once any chosen candidate covers it."""
