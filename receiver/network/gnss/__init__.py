"""Positions by satellite: logs, and gpsd live."""
