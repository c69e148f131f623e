"""From bytes to rows, whose cells are still as the file has them."""
