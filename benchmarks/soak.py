"""The three processes through a relay that drops and spoils messages, with the transmitter killed every minute.

Fails unless the receiver's counters match what the relay did, no fix is wrong, and memory is flat.

xvfb-run -a python benchmarks/soak.py [MINUTES]
"""

import json
import math
import random
import subprocess
import sys
import tempfile
import time

import msgspec
import numpy as np
import psutil
import zmq

from receiver.iq.block import StreamCounters
from receiver.iq.streams import wire
from receiver.output.messages import Update
from receiver.support import sockets
from receiver.support.children import free_endpoint

RESTART_EVERY_S = 60
DROP_CHANCE, SPOIL_CHANCE = 0.004, 0.001
WRONG_M = 10.0
GROWTH_MB = 25.0


def launch(package: str, *arguments: str, stdout: object = subprocess.DEVNULL) -> psutil.Popen:
    return psutil.Popen([sys.executable, "-m", package, *arguments], stdout=stdout, stderr=subprocess.DEVNULL)


class Relay:
    """Keeps its own account of what the receiver should count."""

    def __init__(self, upstream: str) -> None:
        self.incoming, self.outgoing = sockets.subscribe(upstream, 200), sockets.new_socket(zmq.XPUB, 32)
        self.outgoing.setsockopt(zmq.XPUB_NODROP, 1)
        self.endpoint = sockets.bind(self.outgoing, "tcp://127.0.0.1:*")
        self.expected = StreamCounters()
        self._random, self._last = random.Random(1), None

    def pass_one(self) -> None:
        if not self.incoming.poll(20):
            return
        frame, luck = self.incoming.recv(copy=False), self._random.random()
        if luck < SPOIL_CHANCE:
            self.outgoing.send(frame.bytes[:-3])
            self.expected.malformed_messages += 1
        if luck < SPOIL_CHANCE + DROP_CHANCE:
            return
        message = wire.parse_message(frame.buffer)
        stream = next(tag.value for tag in message.tags if tag.key == wire.STREAM_ID)
        if self._last and stream != self._last[0]:
            self.expected.restarts += 1
        elif self._last and message.index > self._last[1]:
            self.expected.gaps += 1
            self.expected.lost_samples += message.index - self._last[1]
        self._last = (stream, message.index + len(message.payload) // 8)
        self.outgoing.send(frame, copy=False)


def main(minutes: float) -> int:
    samples, reports, truth = free_endpoint(), free_endpoint(), free_endpoint()
    relay, updates, output = Relay(samples), sockets.subscribe(reports, 1000), tempfile.TemporaryFile()  # noqa: SIM115
    lasting = {
        "receiver": launch("receiver", "run", relay.endpoint, "--reports", reports, "--json", stdout=output),
        "window": launch("gui", reports, "--truth", truth),
    }
    relay.outgoing.recv()
    memory_mb = []
    for lap in range(round(60 * minutes / RESTART_EVERY_S)):
        transmitter = launch("transmitter_sim", "run", "--to", samples, "--truth", truth, "--seed", str(lap))
        end_s = time.monotonic() + RESTART_EVERY_S
        while time.monotonic() < end_s:
            relay.pass_one()
            while updates.poll(0):
                updates.recv()
        memory_mb.append([process.memory_info().rss / 2**20 for process in (*lasting.values(), transmitter)])
        transmitter.kill()
        transmitter.wait()
    time.sleep(2)
    while updates.poll(0):
        counted = msgspec.json.decode(updates.recv(), type=Update).status.counters
    for process in lasting.values():
        process.terminate()
        process.wait()
    output.seek(0)
    lines = [json.loads(line) for line in output]
    errors_m = [
        math.dist((line["fix"]["x_m"], line["fix"]["y_m"]), [400 + 5 * line["time_s"]] * 2)
        for line in lines
        if line["fix"]
    ]
    print(f"{len(lines)} frames, {len(errors_m)} fixes, the worst {max(errors_m):.2f} m out")
    print(f"the relay caused     {relay.expected}\nthe receiver counted {counted}")
    early, late = (np.median(part, axis=0) for part in np.array_split(memory_mb, 2))
    for name, early_mb, late_mb in zip([*lasting, "transmitter"], early, late, strict=True):
        print(f"{name}: {early_mb:.0f} MB in the first half, {late_mb:.0f} MB in the second")
    accounted = counted == relay.expected
    return int(not accounted or max(errors_m) > WRONG_M or (late - early).max() > GROWTH_MB)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1]) if sys.argv[1:] else 20))
