"""The simulated network, and evaluation against its truth."""
