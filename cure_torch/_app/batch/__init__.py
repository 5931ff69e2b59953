"""Files in, files out: the plan, the workers and the report."""
