"""`run`, and the public functions that lead to it."""
