"""The pipeline that fills a volume, and the public functions `inpaint` and `restore`."""
