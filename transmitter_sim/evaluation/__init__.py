"""Seeded runs of the receiver, scored against the truth."""
