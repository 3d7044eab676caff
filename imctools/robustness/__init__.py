"""A loop over a set of plants."""
