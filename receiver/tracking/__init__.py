"""Fixes to tracks."""
