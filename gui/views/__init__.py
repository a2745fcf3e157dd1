"""One file for each view. Each draws the model when asked to."""
