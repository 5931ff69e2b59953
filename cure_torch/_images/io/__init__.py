"""Reads and writes volumes, with a back end for each in-memory container and file format."""
