"""Limits on input, set well above real use so that a slip is refused quickly."""

MIN_PLAUSIBLE_RATE_HZ = 1e3  # anything lower was typed in the wrong unit
MAX_SAMPLE_RATE_HZ = 250e6
MIN_FRAME_S = 0.005
MAX_FRAME_S = 10.0
MAX_STATIONS_IN_USE = 64
MAX_MESSAGE_BYTES = 64 * 2**20
MAX_TAGS = 10_000
MAX_TAG_DEPTH = 32
MAX_METADATA_BYTES = 64 * 2**20
MAX_TABLE_BYTES = 256 * 2**20  # OpenCellID exports are streamed and have no limit
MAX_ZIPPED_LOGS = 1000
MAX_SURVEY_BYTES = 256 * 2**20  # unpacked: about 80 hours of 15 cells a second
MAX_RECORD_BYTES = 8 * 2**20  # one line of an observables file, which is streamed and may have any number
MAX_OBSERVABLES = 128  # in an epoch
MIN_PERIOD_S, MAX_PERIOD_S = 3e-5, 1e6
MAX_COORDINATE_M = 1e9
