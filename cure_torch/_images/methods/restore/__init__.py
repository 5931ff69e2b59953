"""Restoration: recovering an image from any linear measurement of it."""
