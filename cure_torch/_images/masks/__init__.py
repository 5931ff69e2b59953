"""Which entries are known, to be filled or ignored: sources mark them, and rules change that."""
