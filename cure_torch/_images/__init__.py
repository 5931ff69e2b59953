"""Inpainting of images in memory."""
