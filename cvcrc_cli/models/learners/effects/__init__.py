"""Learning from texts and from rare levels, which are too many to get a column each."""
