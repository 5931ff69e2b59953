"""The missing cells of tables: the tangent energy on rows."""
