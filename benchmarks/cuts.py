"""Random unmarked cuts of 1 to 1,000,000 samples: `python -m benchmarks.cuts SIGNAL [COUNT]`."""

import logging
import sys

import numpy as np
from threadpoolctl import threadpool_limits

from tests.cuts import Signal, sigmas_out

FRAME_S, CUTS_IN_A_RUN = 0.1, 10


def main() -> None:
    name, count = sys.argv[1], int(sys.argv[2]) if sys.argv[2:] else 200
    logging.getLogger("eotd").setLevel(logging.ERROR)
    signal, random = Signal(name, 4.5 if name == "lte" else 2.8), np.random.default_rng(14)
    frame = round(FRAME_S * signal.info.sample_rate_hz)
    spare = len(signal.samples) - (2 * CUTS_IN_A_RUN + 1) * frame
    worst, own_lost, others_lost, reported = 0.0, 0, 0, 0
    for _ in range(count // CUTS_IN_A_RUN):
        while (sizes := np.rint(10 ** random.uniform(-0.3, 6, CUTS_IN_A_RUN)).astype(int)).sum() > spare:
            pass
        places = (2 * np.arange(CUTS_IN_A_RUN) + 1) * frame + random.integers(frame, size=CUTS_IN_A_RUN)
        reports, counters = signal.reports(FRAME_S, 2 * CUTS_IN_A_RUN + 1, zip(places, sizes, strict=True))
        sigmas = [sigmas_out(report) for report in reports]
        for at, sigma in enumerate(sigmas):
            if (sigma is None and at % 2 == 0) or (sigma or 0) > 5:
                cut = max(at - 1, 0) // 2
                print(f"frame {at}, after {sizes[cut]} cut at {places[cut] / frame:.3f}:", sigma or reports[at].reason)
        if counters.gaps != CUTS_IN_A_RUN:
            print(f"{counters.gaps} reported of", *sorted(sizes), flush=True)
        worst, reported = max(worst, *filter(None, sigmas)), reported + counters.gaps
        own_lost, others_lost = own_lost + sigmas[1::2].count(None), others_lost + sigmas[::2].count(None)
    print(
        f"{name}: {count} cuts, {reported} reported; the worst fix is {worst:.1f} times its stated error; "
        f"{own_lost} frames of a cut were lost, and {others_lost} others"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
