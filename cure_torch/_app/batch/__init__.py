"""Fills files and folders: it plans the jobs, runs them on workers, and keeps the report."""
