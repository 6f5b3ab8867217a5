"""The public functions and `Plan`: the one layer that both plans and presents."""
