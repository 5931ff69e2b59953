"""Inpainting of files: one, a folder of them, or a folder on a cluster."""
