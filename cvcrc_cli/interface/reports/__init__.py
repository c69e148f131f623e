"""A job's figures for a terminal, as JSON, or as an HTML page."""
