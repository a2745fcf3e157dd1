"""Any bytes give a result or our own error. `--hypothesis-profile fuzz` runs these for much longer."""

import contextlib
import io
import json
import struct
import tarfile
from itertools import islice

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.io import savemat

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.iq.block import StreamCounters
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.iq.streams import wire
from receiver.iq.streams.decoder import StreamDecoder
from receiver.network.measurements import read_measurements
from receiver.network.station_files import format_network, parse_network
from receiver.support.text import decode
from transmitter_sim.scenario_files import built_in_text, load_scenario

PIECES = st.binary(max_size=6) | st.sampled_from(
    [
        b"\xff" * 4,
        b"\0" * 4,
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"1e999",
        b"-",
        b"nan",
        b"9" * 400,
        b"[",
        b"{",
        b"\xd9\xa3",
    ]
)


@st.composite
def damaged(draw, original):
    """Random bytes seldom get past the first check, so this mostly spoils a good input."""
    data = bytearray(original)
    for _ in range(draw(st.integers(1, 4))):
        at, piece = draw(st.integers(0, len(data))), draw(PIECES)
        data[at : at + draw(st.sampled_from([0, 1, len(piece), len(piece), 8, 10**6]))] = piece
    return bytes(data)


def spoilt(original):
    return st.one_of(damaged(original), damaged(original), st.binary(max_size=200))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.integers(0, 40),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2),
    max_leaves=3,
)
TAGS = [("rx_rate", 1e6), ("rx_time", (5, 0.5)), ("eotd_stations", b"id"), ("eotd_resume", 99), ("x", (True, "a"))]
MESSAGE = wire.format_header(7, [wire.Tag(8, key, value) for key, value in TAGS]) + bytes(32)
WAV = (
    b"RF64\xff\xff\xff\xffWAVEds64"
    + struct.pack("<IQQQI", 28, 0, 16, 4, 0)
    + b"fmt "
    + struct.pack("<IHHIIHH", 16, 1, 2, 10**6, 0, 4, 16)
    + b"auxi\x28\0\0\0"
    + bytes(40)
    + b"data\xff\xff\xff\xff"
    + bytes(16)
)
META = {"global": {"core:datatype": "ci8", "core:sample_rate": 1e6}, "captures": [{"core:sample_start": 0}]}
GLOBAL_KEYS = ["datatype", "sample_rate", "num_channels", "offset", "dataset", "trailing_bytes", "extensions"]
CAPTURE_KEYS = ["sample_start", "global_index", "header_bytes", "frequency", "datetime", "length"]
STATIONS = b"id,x_m,y_m,z_m,code,rtd_s,rtd_utc\nA,1.5,2,3,4,1e-6,2025-01-01T00:00:00.5Z\nB,5,6,7,8,,\n"


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def write_archive(buffer):
    with tarfile.open(fileobj=buffer, mode="w", format=tarfile.USTAR_FORMAT) as tar:
        for name, body in (("a.sigmf-meta", json.dumps(META).encode()), ("a.sigmf-data", bytes(20))):
            member = tarfile.TarInfo(name)
            member.size = len(body)
            tar.addfile(member, io.BytesIO(body))


FILES = {
    "a.wav": WAV,
    "a.sigmf-meta": json.dumps(META).encode(),
    "b.sigmf": saved(write_archive)[:2048],
    "a_1Msps.npy": saved(lambda file: np.save(file, np.ones(4, np.complex64))),
    "a.mat": b"MATLAB 5.0".ljust(116) + saved(lambda file: savemat(file, {"fs": 1e6, "x": np.ones(3) * 1j}))[116:],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz")
    (path / "a.sigmf-data").write_bytes(bytes(64))
    return path


def opens_or_is_refused(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError), contextlib.closing(Recording(path, SourceOptions())) as recording:
        assert all(block.samples.dtype == np.complex64 and block.index >= 0 for block in islice(recording.blocks(), 9))
        assert recording.facts()
        return True


@pytest.mark.parametrize("name", FILES)
def test_the_unspoilt_files_open(folder, name):
    assert opens_or_is_refused(folder / name, FILES[name])


@pytest.mark.parametrize("name", FILES)
@given(data=st.data())
def test_recordings(folder, name, data):
    opens_or_is_refused(folder / name, data.draw(spoilt(FILES[name])))


@given(
    fields=st.dictionaries(st.sampled_from(GLOBAL_KEYS), JSON, max_size=2),
    captures=st.lists(
        st.dictionaries(st.sampled_from(CAPTURE_KEYS), st.integers(0, 40) | JSON, max_size=3), max_size=3
    ),
)
def test_sigmf_fields_of_any_type(folder, fields, captures):
    document = {
        "global": META["global"] | {f"core:{key}": value for key, value in fields.items()},
        "captures": captures,
    }
    opens_or_is_refused(folder / "a.sigmf-meta", json.dumps(document).encode())


@given(st.lists(spoilt(MESSAGE), max_size=3))
def test_messages(messages):
    decoder = StreamDecoder(SourceOptions(), StreamCounters())
    blocks = [block for item in (MESSAGE, *messages) for block in decoder.decode(memoryview(item))]
    assert blocks and all(len(block.samples) and block.index >= 0 for block in blocks)


@given(
    spoilt(STATIONS)
    | spoilt(b"name;lat;lon;alt;code\nA;48,1;11,5;500;1\n")
    | spoilt(STATIONS.decode().encode("utf-16"))
)
@example(STATIONS)
def test_station_lists(data):
    with contextlib.suppress(InputError):
        network = parse_network(decode(data, "fuzz"), air_interface("umts"))
        assert all(np.isfinite([station.x_m, station.y_m, station.z_m]).all() for station in network.stations)
        assert format_network(network)


@given(spoilt(b"time_s,station,toa_s,height_m\n0.5,A,1e-6,2\n0.5,B,2e-6,2\n"))
def test_measurements(folder, data):
    (folder / "m.csv").write_bytes(data)
    with contextlib.suppress(InputError):
        assert read_measurements(folder / "m.csv", parse_network(decode(STATIONS, "fuzz")))


@given(spoilt(built_in_text("paper").encode()) | spoilt(built_in_text("drive").encode()))
@example(b'base = "' + b"9" * 400 + b'"')
@example(b'base = "\\u0000.toml"')
def test_scenarios(folder, data):
    (folder / "s.toml").write_bytes(data)
    with contextlib.suppress(InputError):
        assert load_scenario(str(folder / "s.toml")).stations
