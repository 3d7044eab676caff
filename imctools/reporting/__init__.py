"""A design written up, for a terminal or as one HTML page."""
