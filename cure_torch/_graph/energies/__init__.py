"""The energies: each is an operator and its diagonal, for the one solver."""
