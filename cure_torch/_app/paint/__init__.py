"""The page of `cure paint`: one static document, and the small server behind it."""
