"""Spreads labels and real values over a set of points."""
