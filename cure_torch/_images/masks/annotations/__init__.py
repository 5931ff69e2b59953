"""Reads annotation files, with a module for each format, and gives each image its shapes."""
