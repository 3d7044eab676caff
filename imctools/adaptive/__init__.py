"""Controllers that estimate their own law while they run."""
