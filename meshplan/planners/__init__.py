"""What each command works out."""
