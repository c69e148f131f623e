"""Tracking rows one by one: each has its features, and correctors learn from recent errors."""
