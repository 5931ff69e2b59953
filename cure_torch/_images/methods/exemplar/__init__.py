"""The exemplar method: wide holes take their patches from the known part of the picture."""
