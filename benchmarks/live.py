"""The three processes, live, with no flags but the window's display: gaps, delay, load, and the time to stop.

xvfb-run -a python benchmarks/live.py [MINUTES]
"""

import signal
import subprocess
import sys
import time

import msgspec
import numpy as np
import psutil

from receiver.output.messages import Truth, Update
from receiver.support import endpoints, sockets


def main(minutes: float) -> int:
    commands = {"window": ["gui"], "receiver": ["receiver", "run"], "transmitter": ["transmitter_sim", "run"]}
    processes = {
        name: psutil.Popen([sys.executable, "-m", *words], stdout=subprocess.DEVNULL)
        for name, words in commands.items()
    }
    reports, truth = sockets.subscribe(endpoints.REPORTS, 1000), sockets.subscribe(endpoints.TRUTH, 1000)
    origin_s, frames, end_s = np.inf, [], time.monotonic() + 60 * minutes
    while time.monotonic() < end_s:
        if truth.poll(2):
            # Truth leaves with the first 10 ms block that starts at its time, which ties stream time to this clock.
            origin_s = min(origin_s, time.monotonic() - msgspec.json.decode(truth.recv(), type=Truth).time_s - 0.01)
        if reports.poll(0) and (update := msgspec.json.decode(reports.recv(), type=Update)).report:
            frames.append((time.monotonic() - np.ceil(update.report.time_s), update))
    delays_s, status = np.array([at_s for at_s, _ in frames]) - origin_s, frames[-1][1].status
    fixes = sum(bool(update.report.fix) for _, update in frames)
    print(f"{len(frames)} frames, {fixes} fixes, {status.counters.gaps} gaps")
    first_s, usual_s, worst_s = delays_s[0], np.median(delays_s), delays_s[1:].max()
    print(f"a fix follows its frame by {usual_s:.3f} s; at worst {worst_s:.3f} s, and {first_s:.3f} s for the first")
    for name, process in processes.items():
        load, memory_mb = sum(process.cpu_times()[:2]) / (60 * minutes), process.memory_info().rss / 2**20
        start_s = time.monotonic()
        process.send_signal(signal.SIGINT)
        process.wait()
        print(
            f"{name}: {load:.0%} of a core, {memory_mb:.0f} MB, stops {time.monotonic() - start_s:.2f} s after Ctrl-C"
        )
    return int(status.counters.gaps > 0)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 10))
