"""The result folder and what is in it."""
