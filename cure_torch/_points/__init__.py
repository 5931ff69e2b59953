"""Sets of points, such as the rows of a table: labelling them and imputing their cells."""
