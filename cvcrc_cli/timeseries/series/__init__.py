"""Many series on one calendar, as plain arrays: their periods, their past, and their errors."""
