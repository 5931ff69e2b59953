"""Turns the columns of a data frame into features, by finding what each holds and scaling it."""
