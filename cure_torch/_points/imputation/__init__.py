"""Imputes the missing cells of tables, from similar rows."""
