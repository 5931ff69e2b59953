"""Cuts volumes into blocks for reading and tiles for the device, from one memory budget."""
