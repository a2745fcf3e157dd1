"""Arrival times to a fix."""
