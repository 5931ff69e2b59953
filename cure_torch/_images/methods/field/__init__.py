"""The field method: measurements get the blend of fills that best predicts hidden known values."""
