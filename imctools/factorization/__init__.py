"""Split a sampled model into what cannot be inverted (plus) and what can (minus)."""
