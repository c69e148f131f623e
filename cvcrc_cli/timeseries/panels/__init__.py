"""Tracking for many series and steps: calibrating, labelling, forecasting and replaying."""
