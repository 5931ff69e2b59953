"""Decides which entries are known, to be filled or ignored. Sources mark them, and rules adjust."""
