"""Cuts volumes into blocks to read and tiles to solve, within one memory budget."""
