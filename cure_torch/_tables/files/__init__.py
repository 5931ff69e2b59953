"""Reading and writing tables and arrays."""
