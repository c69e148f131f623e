"""Rows in time order and forecasts of many series, on top of `calibration`."""
