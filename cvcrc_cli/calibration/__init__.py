"""Calibrating on a table, and predicting with the result. Nothing here knows of tracking."""
