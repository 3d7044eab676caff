"""Verdicts on closed loops."""
