"""Smooth ridge regressions, which `auto` and every model's `adaptive` scale are made of."""
