"""The structure that all linear designs share, its feedback form, and running it."""
