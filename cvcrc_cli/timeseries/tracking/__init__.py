"""Rows in time order: calibrating on them, updating, resuming and replaying."""
