"""The quadratic energies. Each gives PCG a matrix-vector product and a diagonal."""
