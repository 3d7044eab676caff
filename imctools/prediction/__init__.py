"""What a model will do over a horizon, as matrices."""
