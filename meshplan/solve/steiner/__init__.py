"""Trees from sources to demands, with capacities."""
