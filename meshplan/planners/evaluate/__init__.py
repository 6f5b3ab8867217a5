"""Every figure of a plan, from its final equipment."""
