"""What the two air interfaces at 3.84 Mchip/s share."""
