"""Every station's signal through the channel, ten milliseconds at a time."""
