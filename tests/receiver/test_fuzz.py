"""Any bytes give a result or our own error. `--hypothesis-profile fuzz` runs these for much longer."""

import contextlib
import io
import json
import re
import struct
import tarfile
import zlib
from functools import reduce
from itertools import islice
from operator import xor

import msgspec
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.io import savemat

import eotd
from receiver.air import air_interface
from receiver.air.lte.coding import to_bits, with_crc
from receiver.air.lte.mib import parse_mib
from receiver.air.lte.sib1 import parse_sib1
from receiver.errors import InputError
from receiver.iq.block import StreamCounters
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.iq.radios.rtl_tcp import parse_greeting
from receiver.iq.streams import pmt, wire
from receiver.iq.streams.decoder import StreamDecoder
from receiver.network.gnss.files import parse_log
from receiver.network.gnss.gpsd import logged_rows
from receiver.network.gnss.path import GnssPath
from receiver.network.measurements import read_measurements
from receiver.network.station_files import format_network, parse_network
from receiver.network.station_list import ListOptions, StationList
from receiver.support.text import decode
from tests.receiver.network.test_gnss import GPX, NMEA, TABLE
from tests.receiver.network.test_gnss_formats import LOGS, UBX, zipped
from tests.towns import BLOCK, RING, Town, route, write_arrivals, write_way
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


SDRIQ = struct.pack("<IQQII", 10**6, 10**9, 0, 16, 0)
SEGMENT = {"rx_rate": 1e6, "rx_time": (5, 0.5), "type": 5, "cplx": True, "strt": 149, "bytes": 16}
GNU_RADIO = b"".join(b"\x09\x07" + pmt.serialise(key) + pmt.serialise(value) for key, value in SEGMENT.items())
FILES = {
    "a.sdriq": SDRIQ + struct.pack("<I", zlib.crc32(SDRIQ)) + bytes(16),
    "a.bin": 2 * ((GNU_RADIO + b"\x06").ljust(149, b"\0") + bytes(16)),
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


@given(
    spoilt(GPX.encode())
    | spoilt(TABLE.encode())
    | spoilt(NMEA)
    | spoilt(b"time_s,x_m,y_m\n0,1,2\n1,3,4\n2,5,6\n3,7,8\n4,9,9\n")
)
def test_gnss_logs(data):
    with contextlib.suppress(InputError):
        fixes = parse_log(data, "fuzz")
        places_m = fixes.places_m(fixes.own_origin() if fixes.degrees else None)
        path = GnssPath(fixes.times_s, places_m, fixes.accuracies_m)
        assert np.all(np.diff(path.times_s) > 0)
        placed_s = fixes.times_s[np.isfinite(path.motion(fixes.times_s)[0][:, 0])]
        assert not len(placed_s) or np.isfinite(path.doubts_m(placed_s)).all()


@pytest.mark.parametrize(
    "kind",
    [
        "two documents",
        "kml",
        "kml in turns",
        "kml pins",
        "kmz",
        "tcx",
        "gns",
        "no checksums",
        "gpsd",
        "GnssLogger",
        "milliseconds",
        "date and time",
        "hemispheres",
        "web mercator",
        "ubx",
    ],
)
@given(data=st.data())
def test_each_kind_of_gnss_log(kind, data):
    log = UBX if kind == "ubx" else LOGS[kind]
    test_gnss_logs.hypothesis.inner_test(data.draw(damaged(log if isinstance(log, bytes) else log.encode())))


@given(damaged(LOGS["kml"].encode()))
def test_kml_within_a_sound_kmz(data):
    test_gnss_logs.hypothesis.inner_test(zipped(doc_kml=data))


@given(st.lists(st.text("0123456789", max_size=8) | st.sampled_from([*"-/.:,TZ+ ", "Jun", "pm", "UTC"]), max_size=14))
def test_time_stamps(pieces):
    stamp = "".join(pieces)
    test_gnss_logs.hypothesis.inner_test(f"date;time;lat;lon\n{stamp};{stamp};1;2\n;{stamp}1;1;2\n".encode())


@pytest.mark.parametrize(
    "piece", ["<", "<a ", "<!--", "<![CDATA[", "<a:", "<trkpt lat", "<Track><when>", "$GPRMC,", '"']
)
def test_a_log_that_repeats_one_opening_is_refused_in_linear_time(piece):
    """In quadratic time this would take hours, and so meet the tests' own time limit."""
    with pytest.raises(InputError):
        parse_log(piece.encode() * (2**20 // len(piece)), "fuzz")


CELLS = b",".join(
    b'{"station_id":"%d","toa_s":%de-7,"sigma_s":1e-8,"snr_db":3,"signal_id":{"code":%d},"paths":[[0,0]]}' % (n, n, n)
    for n in range(1, 5)
)
OBSERVABLES = (
    b'{"format":"eotd observables","version":1}\n'
    b'{"stream":{"signal":"gold127","carrier_hz":8e8,"cells":[{"code":1}],'
    b'"stations_csv":"id,x_m,y_m,code\\nA,0,0,1\\nB,900,0,2\\nC,0,900,3\\nD,900,900,4"}}\n'
) + b"".join(
    b'{"gnss":{"fixes":[[%d,48.1,11.5]],"degrees":true}}\n{"epoch":{"time_s":%d,"unix_s":%d,"observables":[%s],'
    b'"peaks":[{"code":1,"tap_s":2e-7,"points":[[1e-7,2]]}]}}\n' % (1_750_000_000 + at, at, 1_750_000_000 + at, CELLS)
    for at in range(5)
)
JOURNAL = OBSERVABLES.replace(b'"version":1', b'"version":1,"journal":true')
FLAT = b"time_s,unix_s,code,toa_s,sigma_s,identity,reason,stream,signal\n" + b"".join(
    b"%d,,%d,%de-7,1e-8,262-01-7-9,,0,gold127\n" % (at, code, code) for at in range(2) for code in range(1, 5)
)


def solves_or_is_refused(path, data, method="joint"):
    path.write_bytes(data)
    stations = [eotd.Station(str(n), 900 * (n % 2), 900 * (n // 3), code=n) for n in range(1, 5)]
    with contextlib.suppress(InputError):
        for report in eotd.solve(path, stations if b"stations_csv" not in data else None, method=method):
            assert report.fix is None or np.isfinite([report.fix.x_m, *report.fix.covariance_m2[0]]).all()
        return True
    assert data not in (OBSERVABLES, FLAT)


@given(spoilt(OBSERVABLES) | damaged(FLAT), st.sampled_from(["joint", "paper"]))
@example(OBSERVABLES, "joint")
@example(FLAT, "joint")
def test_observables_files(folder, data, method):
    solves_or_is_refused(folder / "observed", data, method)


@given(data=st.data())
def test_observables_with_any_value(folder, data):
    records = [json.loads(line) for line in OBSERVABLES.splitlines()]
    holder, key = data.draw(st.sampled_from([leaf for record in records[:4] for leaf in _leaves(record)]))
    holder[key] = data.draw(JSON | st.sampled_from([0, -1, 1e-18, 1e-3, 1e3, 1e12, [], None]))
    solves_or_is_refused(folder / "observed", "\n".join(map(json.dumps, records)).encode())


@given(damaged(JOURNAL))
@example(JOURNAL)
def test_journals(folder, data):
    (folder / "drive").write_bytes(JOURNAL)
    assert len(list(eotd.read_observables(folder / "drive"))) == 5
    (folder / "drive").write_bytes(data)
    with contextlib.suppress(InputError):
        assert eotd.survey(folder / "drive").cells


@given(st.text("$GPRMCGA,.0123456789NSEWV-e", max_size=20), st.integers(0, 70))
def test_nmea_fields_under_a_good_checksum(text, at):
    body = NMEA.splitlines()[0][1:-3]
    body = body[:at] + text.encode() + body[at + len(text) :]
    assert len(parse_log(b"$%s*%02X\r\n" % (body, reduce(xor, body)) + NMEA, "fuzz").times_s) >= 3


@given(spoilt(b'{"class":"TPV","mode":3,"time":"2025-01-01T00:00:00.5Z","lat":48.1,"lon":11.5}'))
def test_gpsd_reports(line):
    assert all(abs(lat) <= 90 and abs(lon) <= 180 for _, lat, lon in logged_rows([line], "fuzz"))


@pytest.fixture(scope="module")
def small_survey(folder):
    way = route(BLOCK)[:60:4]
    rows = Town(RING[:4]).rows(way)
    survey = eotd.survey(write_arrivals(folder / "s.csv", rows), gnss=write_way(folder / "g.csv", way), period_s=0.01)
    return msgspec.to_builtins(survey), write_arrivals(folder / "t.csv", rows[:8])


def _leaves(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value[:2]):
        yield value, key
        yield from _leaves(item) if isinstance(item, dict | list) else ()


@given(data=st.data())
def test_survey_files(folder, small_survey, data):
    survey = json.loads(json.dumps(small_survey[0]))
    holder, key = data.draw(st.sampled_from(list(_leaves(survey))))
    holder[key] = data.draw(JSON | st.sampled_from([0, -1, 1e-3, 1e6, 1e9, 1e12, [], None]))
    (folder / "survey").write_bytes(data.draw(st.just(text := json.dumps(survey).encode()) | damaged(text)))
    with contextlib.suppress(InputError):
        for report in eotd.solve(small_survey[1], survey=folder / "survey"):
            assert report.fix is None or np.isfinite([report.fix.x_m, *report.fix.covariance_m2[0]]).all()


@given(spoilt(b"RTL0\0\0\0\x05\0\0\0\x1d"))
def test_rtl_tcp_greetings(data):
    with contextlib.suppress(InputError):
        gains_db = parse_greeting(data, "fuzz").gains_db
        least_db, most_db = gains_db[0], gains_db[-1]
        assert least_db <= most_db


@given(spoilt(b"radio;mcc;net;area;cell;unit;lon;lat\nUMTS;262;1;17;12;21;11,5;48,1\nLTE;262;1;17;999;7.0;11,5;48,1\n"))
def test_opencellid_exports(folder, data):
    (folder / "e.csv").write_bytes(data)
    with contextlib.suppress(InputError):
        assert StationList(folder / "e.csv", ListOptions(near="48.1,11.5")).network(air_interface("umts")).stations


@given(st.binary(max_size=80))
def test_sib1(data):
    identity = parse_sib1(np.unpackbits(np.frombuffer(b"\x40\x40" * (len(data) % 2) + data, np.uint8)).astype(int))
    assert identity is None or (re.fullmatch(r"\d{5,6}", identity.mcc + identity.mnc) and identity.cell < 2**28)


@given(st.integers(0, 2**24 - 1), st.sampled_from([1, 2, 4]), st.integers(0, 39))
def test_mib(value, ports, spoilt_bit):
    word = with_crc(to_bits(value, 24), 16, {1: 0, 2: 0xFFFF, 4: 0x5555}[ports])
    mib = parse_mib(word, ports, 0)
    assert np.array_equal(mib.word(), word) if value >> 21 < 6 else mib is None
    word[spoilt_bit] ^= 1
    assert parse_mib(word, ports, 0) is None
