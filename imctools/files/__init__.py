"""Objects to and from disk."""
