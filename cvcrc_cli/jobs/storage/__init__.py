"""Saving and loading an artifact. This must know every kind of part, so it lies above them all."""
