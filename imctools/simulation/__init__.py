"""Closed-loop runs of a continuous plant under a sampled controller."""
