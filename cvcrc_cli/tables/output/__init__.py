"""From rows to files and standard output."""
