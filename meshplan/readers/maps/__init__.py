"""Buildings, from files and downloads."""
