"""The street map: where tiles come from, and how they are laid under a plot."""
