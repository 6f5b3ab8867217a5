"""A result in memory and in its folder."""
