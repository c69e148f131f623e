"""From cells to values: numbers, times and categories, however they are written."""
