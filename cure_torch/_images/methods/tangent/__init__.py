"""The tangent method: similar patches are grouped, and pulled onto their tangent space."""
