"""Conformal risk control: its mathematics on plain arrays, and its methods, losses and tasks."""
