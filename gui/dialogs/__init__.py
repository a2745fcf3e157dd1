"""The questions that the window asks, each of which stays open until its answer works."""
