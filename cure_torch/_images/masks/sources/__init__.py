"""The sources of a mask, one to a file."""
