"""One module for each command's work. The Python API exports them."""
