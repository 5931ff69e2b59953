"""Reads the inputs of `cure label` and `cure impute`, and encodes their results as files."""
