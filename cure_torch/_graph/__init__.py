"""Neighbour search, weights and the Laplacian."""
