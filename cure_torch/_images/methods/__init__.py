"""The methods of `inpaint`: each is a search and an energy, run in rounds."""
