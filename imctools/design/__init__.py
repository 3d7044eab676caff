"""Controller designs, one method to a file."""
