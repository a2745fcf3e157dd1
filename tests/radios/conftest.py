import json

import numpy as np
import psutil
import pytest

from receiver.support.children import free_endpoint
from tests.helpers import need_peer, run, tx, wait_until
from tests.radios import stand_ins


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    need_peer(stand_ins.CAN_BUILD, stand_ins.NEEDS)
    return stand_ins.build(tmp_path_factory.mktemp("radios"))


@pytest.fixture
def radio(built, start, tmp_path):
    """Gives the source's name and the environment for eotd."""

    def plug_in(kind, recording, **settings):
        env = built | stand_ins.playing(recording, tmp_path, hackrf=int(kind == "hackrf"), **settings)
        if kind != "rtl_tcp":
            return stand_ins.SOURCES[kind], env
        port = free_endpoint().rpartition(":")[2]
        with (tmp_path / "rtl_tcp.log").open("wb") as log:
            server = start("rtl_tcp", "-a", "127.0.0.1", "-p", port, env=env, stdout=log, stderr=log)
        wait_until(lambda: any(link.status == "LISTEN" for link in psutil.Process(server.pid).net_connections()))
        return f"rtl_tcp://127.0.0.1:{port}", env

    return plug_in


@pytest.fixture(scope="session")
def still(tmp_path_factory):
    path = tmp_path_factory.mktemp("still") / "a.sigmf-meta"
    assert tx("run", "stationary", "--duration", 1, "--set", "radio.sample_rate_hz=5M", "--to", path).status == 0
    return path


@pytest.fixture(scope="session")
def hiss(tmp_path_factory):
    """Noise of a steady level at an RTL-SDR's rate."""
    path = tmp_path_factory.mktemp("hiss") / "a_806MHz_1920000sps.cf32"
    np.random.default_rng(1).standard_normal(400_000).astype(np.float32).tofile(path)
    return path


@pytest.fixture
def record(tmp_path):
    """Gives the captures, the samples and the messages."""

    def recorded(source, env, duration_s, *flags):
        to = tmp_path / "r.sigmf-meta"
        words = ("--freq", env["AIR_CENTRE"], "--duration", duration_s, "--to", to, "--force", *flags)
        result = run("rx", "record", source, *words, env=env)
        assert result.status == 0, result.err
        samples = np.fromfile(to.with_suffix(".sigmf-data"), np.complex64)
        return json.loads(to.read_text())["captures"], samples, result.err

    return recorded
