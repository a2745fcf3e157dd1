"""Learning a network from a drive with GNSS, and the map of it that later drives are matched with."""
