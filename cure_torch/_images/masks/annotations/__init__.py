"""Files of annotations, a format to a module. Each image gets its own shapes from them."""
