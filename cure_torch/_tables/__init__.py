"""Tables: what each column holds, and the file formats that store them."""
