"""Lists of sites, plates and backhaul nodes."""
