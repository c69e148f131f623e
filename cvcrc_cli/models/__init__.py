"""Learners, which fit, and fitted models, which are plain arrays and predict."""
