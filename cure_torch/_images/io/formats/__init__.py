"""A module for each format.

One that fits in memory has `HOLDS`, `read(file, options)` and `write(pages)`. One that is read in
parts has `open_file(path, options)`, which returns an `ImageFile`. One that can take the pages of
another format one at a time also has `convert_into(pages, file)`. With `metadata(pages)`, a
module lists what else its files say, so that an output that lacks some of it is noticed.
"""
