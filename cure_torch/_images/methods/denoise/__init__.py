"""Noise removal: estimating the noise level, and the rounds that remove the noise."""
