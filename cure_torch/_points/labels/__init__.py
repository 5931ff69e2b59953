"""Values and labels on point sets."""
