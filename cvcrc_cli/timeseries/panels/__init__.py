"""Tracking a panel, which is many series on one calendar, forecast some steps ahead."""
