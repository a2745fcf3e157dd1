"""Physical constants."""

SPEED_OF_LIGHT_M_S = 299_792_458.0
EARTH_RADIUS_M = 6_371_000.0
FIRST_UTC_S = 946_684_800  # the year 2000. An earlier time is by some device's own clock
OBSERVABLES_FORMAT = "eotd observables"  # named in the first bytes of such a file
