"""The nearest-neighbour graph: the search, the weights, the Laplacian and the energies on it."""
