"""Watching new rows: whether they have drifted from the calibration rows."""
