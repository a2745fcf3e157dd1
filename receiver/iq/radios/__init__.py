"""Radios, opened directly. They only receive."""
