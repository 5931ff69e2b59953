"""The `cure` command and all that only it needs."""
