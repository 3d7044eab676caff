"""Tuning to a specification."""
