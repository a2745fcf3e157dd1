"""Samples to arrival times."""
