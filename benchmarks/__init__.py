"""Measures cure-torch beside its peers. Run it with `scripts/benchmark`."""
