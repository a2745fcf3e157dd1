"""The live window. It reads reports and does no signal processing."""
