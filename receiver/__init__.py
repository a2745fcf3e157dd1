"""Finds and tracks a mobile from cellular downlink pilots."""
