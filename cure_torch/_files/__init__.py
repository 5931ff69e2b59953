"""Reading and writing images, masks, tables and arrays."""
