"""Ten minutes from a stand-in radio that overflows and is unplugged: `python -m benchmarks.radio [SECONDS]`."""

import json
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

import numpy as np

from tests.helpers import command, error_m, tx
from tests.radios import stand_ins

RATE_HZ, LOSE_EVERY_S, UNPLUGGED_S = 5e6, 17.3, 5.0


def main() -> None:
    length_s = float(sys.argv[1]) if sys.argv[1:] else 600.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        recording, flag = folder / "a.sigmf-meta", folder / "unplugged"
        tx("run", "stationary", "--duration", 4, "--set", f"radio.sample_rate_hz={RATE_HZ}", "--to", recording)
        air = stand_ins.playing(recording, folder, lose_every=LOSE_EVERY_S * RATE_HZ, lose=54_321, unplugged=flag)
        words = [
            "soapy:driver=standin",
            "--freq",
            "2G",
            "--stations",
            folder / "a.stations.csv",
            "--duration",
            length_s,
        ]
        env = stand_ins.build(folder) | air
        for at_s, action in ((length_s / 2, flag.touch), (length_s / 2 + UNPLUGGED_S, flag.unlink)):
            threading.Timer(at_s, action).start()
        words = command("rx", "run", *words, "--json", "--reports", "tcp://127.0.0.1:*")
        done = subprocess.run(words, env=env, capture_output=True, text=True, check=True)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    errors_m = [error_m(line["fix"], 400, 400) for line in lines if line["fix"]]
    tracks_m = [error_m(line["track"], 400, 400) for line in lines]
    print(f"{len(lines)} frames, {len(errors_m)} fixes, the worst {max(errors_m):.2f} m out")
    print(f"the track: {np.percentile(tracks_m, 95):.2f} m at 95 %, {max(tracks_m):.2f} m at worst")
    print(f"about {2 * int(length_s / 2 / LOSE_EVERY_S)} overflows and one unplugging were made. It said:")
    said = done.stderr.splitlines()
    print(*(line for line in said if "gap(s)" not in line), [line for line in said if "gap(s)" in line][-1], sep="\n")


if __name__ == "__main__":
    main()
