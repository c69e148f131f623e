"""Fitted models as plain arrays. Predicting with them needs no learning library."""
