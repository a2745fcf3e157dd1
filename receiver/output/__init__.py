"""Reports to people and other programs."""
