"""Applying an artifact to a table, batch by batch, and adding up what happens."""
