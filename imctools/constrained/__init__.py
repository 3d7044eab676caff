"""Predictive control with limits."""
