"""Studies of imctools that use its public names only."""
