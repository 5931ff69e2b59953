"""The paper's experiments, and the protocol that they share with the benchmarks."""
