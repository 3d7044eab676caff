"""Plant tests, and the models that are estimated from them."""
