import gzip
import json
import shutil
import struct
import tarfile
import zipfile

import h5py
import numpy as np
import pytest
import sigmf
from scipy.io import savemat, wavfile

from receiver.errors import InputError
from receiver.iq.files.names import facts_in_name
from receiver.iq.files.recording import Recording
from receiver.iq.options import SourceOptions
from receiver.support.units import parse_hz
from tests.helpers import CAPTURES, PAPER, error_m, run, rx

RAMP = np.arange(192) * (1 - 1j) / 256
STATIONS = CAPTURES / "paper.stations.csv"
RATE = ["--rate", "15.36M"]


def read(path, **options):
    recording = Recording(path, SourceOptions(**options))
    blocks = list(recording.blocks())
    recording.close()
    return recording, blocks, np.concatenate([block.samples for block in blocks])


def write_sigmf(path, data, datatype, captures=({"core:sample_start": 0},), **fields):
    fields = {"core:datatype": datatype, "core:sample_rate": 15.36e6, "core:version": "1.2.0"} | {
        f"core:{key}": value for key, value in fields.items()
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))
    path.with_suffix(".sigmf-data").write_bytes(data)
    return path.with_suffix(".sigmf-meta")


@pytest.fixture(scope="module")
def pairs():
    """One burst, as 8-bit I and Q."""
    return np.fromfile(PAPER.with_suffix(".sigmf-data"), np.int8, 2 * 153_600).reshape(-1, 2).astype(np.int64)


def stored(pairs, datatype):
    kind, bits = datatype[1], int(datatype[2:].split("_")[0])
    values = pairs / 128 if kind == "f" else (pairs + 128 * (kind == "u")) * 2 ** (bits - 8)
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}")


def every_format(folder, pairs):
    samples = (pairs[:, 0] + 1j * pairs[:, 1]) / 128
    names = [f"c{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")]
    for datatype in [*names, "ci8", "cu8"]:
        yield [write_sigmf(folder / datatype, stored(pairs, datatype).tobytes(), datatype)]
    yield [folder / "ci8.sigmf-data"]
    yield [folder / "ci8"]
    both = np.stack([pairs[::-1], pairs], axis=1).astype(np.int8)
    yield [write_sigmf(folder / "two", both.tobytes(), "ci8", num_channels=2), "--channel", 1]
    yield [write_sigmf(folder / "swapped", samples.conj().astype("<c8").tobytes(), "cf32_le"), "--conjugate"]
    for suffix, mode in ((".sigmf", "w"), (".sigmf.gz", "w:gz"), (".sigmf.xz", "w:xz")):
        with tarfile.open(folder / f"packed{suffix}", mode) as tar:
            for part in ("meta", "data"):
                tar.add(folder / f"ci8.sigmf-{part}", f"in/ci8.sigmf-{part}")
        yield [folder / f"packed{suffix}"]
    with zipfile.ZipFile(folder / "packed.sigmf.zip", "w") as zipped:
        for part in ("meta", "data"):
            zipped.write(folder / f"ci8.sigmf-{part}", f"ci8.sigmf-{part}")
    yield [folder / "packed.sigmf.zip"]
    raw = {
        "gqrx_20230806_151838_2000000000_15360000_fc.raw": "cf32_le",
        "g001_2000M_15360k.cu8": "cu8",
        "2023-08-05_08-02-00_15360000SPS_2000000000Hz.s16": "ci16_le",
        "a_15.36Msps.cs8": "ci8",
    }
    for name, datatype in raw.items():
        stored(pairs, datatype).tofile(folder / name)
        yield [folder / name]
    stored(pairs, "ci16_be").tofile(folder / "plain.bin")
    yield [folder / "plain.bin", "--format", "ci16_be", *RATE]
    for datatype in ("cu8", "ci16_le", "ci32_le", "cf32_le"):
        wavfile.write(folder / f"{datatype}.wav", 15_360_000, stored(pairs, datatype))
        yield [folder / f"{datatype}.wav"]
    wide = stored(pairs, "ci32_le").view(np.uint8).reshape(-1, 4)[:, 1:].tobytes()
    header = b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 15_360_000, 0, 6, 24) + b"data\0\0\0\0"
    (folder / "interrupted24.wav").write_bytes(header + wide)
    yield [folder / "interrupted24.wav"]
    arrays = (samples, samples.astype(">c8"), stored(pairs, "ci16_le"), np.ascontiguousarray(pairs.T / 128))
    for number, array in enumerate(arrays):
        np.save(folder / f"{number}.npy", array)
        yield [folder / f"{number}.npy", *RATE]
    for packed in (False, True):
        savemat(folder / f"{packed}.mat", {"note": "text", "Fs": 15.36e6, "Signal": samples}, do_compression=packed)
        yield [folder / f"{packed}.mat"]
    with h5py.File(folder / "v73.mat", "w", userblock_size=512) as root:
        root["x"], root["fs"] = samples.view([("real", "f8"), ("imag", "f8")])[None], [[15.36e6]]
    with (folder / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    yield [folder / "v73.mat"]


def test_the_same_samples_in_every_format_give_the_same_fix(tmp_path, pairs):
    expected = rx("run", PAPER, "--duration", 0.5, "--json").lines[0]["fix"]
    assert error_m(expected, 400.025, 400.025) < 1.5
    for arguments in every_format(tmp_path, pairs):
        (line,) = rx("run", *arguments, "--stations", STATIONS, "--signal", "gold127", "--json").lines
        assert error_m(line["fix"], expected["x_m"], expected["y_m"]) < 0.01, arguments
    piped = run("rx", "run", "-", "--format", "ci8", *RATE, "--stations", STATIONS, "--json",
                "--reports", "tcp://127.0.0.1:*", input=stored(pairs, "ci8").tobytes() + b"x")  # fmt: skip
    assert error_m(piped.lines[0]["fix"], expected["x_m"], expected["y_m"]) < 0.01
    assert "mid-sample" in piped.err


@pytest.mark.parametrize("name", ["gap.sigmf-meta", "gap.sigmf-data", "gap_archive.sigmf"])
def test_sigmf_gaps(shared, name):
    recording, blocks, samples = read(shared / "formats/sigmf" / name)
    assert np.array_equal(samples, RAMP)
    assert [(block.index, block.resume_index) for block in blocks] == [(0, 1100), (1100, None)]
    assert (recording.counters.gaps, recording.counters.lost_samples) == (1, 1000)
    assert recording.info.start_utc_ns == 1_700_000_000_250_000_000


@pytest.mark.parametrize("name", ["ncd.sigmf-meta", "ncd.bin"])
def test_non_conforming_dataset(shared, name):
    _, blocks, samples = read(shared / "formats/sigmf" / name)
    assert np.array_equal(samples * 128, np.arange(0, 16, 2) + 1j * np.arange(1, 16, 2))
    assert [block.index for block in blocks] == [0, 100]


def test_old_metadata(shared, tmp_path):
    shutil.copy(shared / "formats/sigmf/sdrangel_legacy.sigmf-meta", tmp_path / "a.sigmf-meta")
    np.array([2**22, -(2**22)], "<i4").tofile(tmp_path / "a.sigmf-data")
    recording, _, samples = read(tmp_path / "a.sigmf-meta")
    assert (recording.info.sample_rate_hz, recording.info.centre_hz, samples[0]) == (7.68e6, 1876954e3, (1 - 1j) / 512)


def test_real_samples_are_refused(shared):
    with pytest.raises(InputError, match=r"real \(ri16_le\), not IQ"):
        read(shared / "formats/sigmf/sigmf_logo.sigmf-meta")


def test_shared_wav_files(shared):
    paths = sorted((shared / "formats/wav").iterdir())
    assert len(paths) == 3
    for path in paths:
        recording, _, samples = read(path)
        assert np.array_equal(samples, RAMP)
        assert (recording.info.sample_rate_hz, recording.info.centre_hz) == (2e6, 100e6)


def test_xml_auxi(tmp_path):
    xml = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="4400000000" UTCSeconds="1700000000"/>'
    body = xml.encode("utf-16-le")
    header = b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 2_000_000, 0, 4, 16)
    (tmp_path / "a.wav").write_bytes(header + b"auxi" + struct.pack("<I", len(body)) + body + b"data\4\0\0\0abcd")
    info = read(tmp_path / "a.wav")[0].info
    assert (info.centre_hz, info.start_utc_ns) == (4.4e9, 1_700_000_000 * 10**9)


def test_a_late_time_stamp_is_a_gap_and_a_retune_breaks_the_clock(tmp_path):
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e9, "core:datetime": "2024-01-01T00:00:00Z"},
        {"core:sample_start": 10, "core:frequency": 1e9, "core:datetime": "2024-01-01T00:00:02Z"},
        {"core:sample_start": 20, "core:frequency": 2e9},
    ]
    blocks = read(write_sigmf(tmp_path / "a", bytes(60), "ci8", captures))[1]
    assert [(block.epoch, block.index) for block in blocks] == [(0, 0), (0, 30_720_000), (1, 30_720_010)]


def test_a_file_that_ends_mid_sample_is_read_with_a_warning(tmp_path, caplog):
    assert len(read(write_sigmf(tmp_path / "a", bytes(4 * 9 + 3), "ci16_le"))[2]) == 9
    assert "last 3 byte(s)" in caplog.text


def test_a_metadata_bomb_is_refused(tmp_path):
    (tmp_path / "a.sigmf-meta").write_bytes(gzip.compress(b" " * (65 * 2**20), 1))
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read(tmp_path / "a.sigmf-meta")


@pytest.mark.parametrize(
    ("stem", "rate_hz", "centre_hz"),
    [
        ("gqrx_20230806_151838_428000000_200000_fc", 2e5, 428e6),
        ("baseband_137100000Hz_17-31-42_10-11-2026", None, 137.1e6),
        ("g001_433.92M_250k", 250e3, 433.92e6),
        ("HackRF_20131128_120000Z_100000kHz_IQ", None, 100e6),
        ("SDRconnect_IQ_20251123_173458_800000HZ", None, 800e3),
        ("07-Aug-2023 181711.798 401.774MHz", None, 401.774e6),
        ("2023-08-05_08-02-00_16000000SPS_2274000000Hz", 16e6, 2274e6),
        ("capture2", None, None),
    ],
)
def test_file_names(stem, rate_hz, centre_hz):
    facts = facts_in_name(stem)
    assert (facts.sample_rate_hz, facts.centre_hz) == (rate_hz, centre_hz)


@pytest.mark.parametrize("text", ["15.36M", "15360000", "15.36e6", "15.36 MHz", "15360k", "15.36Msps"])
def test_frequencies(text):
    assert parse_hz(text) == 15_360_000


def test_info_says_where_each_fact_came_from(tmp_path):
    (tmp_path / "a_2140M.cs8").write_bytes(bytes(range(256)) * 20)
    facts = {line["name"]: line for line in rx("info", tmp_path / "a_2140M.cs8", "--rate", "8M", "--json").lines}
    assert [(facts[name]["value"], facts[name]["origin"]) for name in ("format", "sample rate", "centre")] == [
        ("ci8", "file name"),
        ("8 Msps", "--rate"),
        ("2.14 GHz", "file name"),
    ]


@pytest.mark.parametrize("datatype", ["cf32_le", "ci16_be", "cu8"])
def test_what_we_write_is_valid_sigmf(tmp_path, datatype):
    path = tmp_path / "copy.sigmf-meta"
    assert rx("record", PAPER, "--to", path, "--duration", 2.5, "--to-format", datatype).status == 0
    theirs = sigmf.fromfile(str(path))
    theirs.validate()
    assert [capture["core:global_index"] for capture in theirs.get_captures()] == [0, 15_360_000, 30_720_000]
    assert np.array_equal(theirs.read_samples(), read(PAPER)[2][: 3 * 153_600])
    assert (tmp_path / "copy.stations.csv").read_text() == STATIONS.read_text()


def test_a_recording_cannot_be_written_over_itself(tmp_path):
    path = write_sigmf(tmp_path / "a", bytes(range(60)), "ci8")
    assert "while reading it" in rx("record", path, "--to", path, "--force").err
    assert path.with_suffix(".sigmf-data").read_bytes() == bytes(range(60))


@pytest.mark.parametrize(("level", "words"), [(300, "clips"), (2e-4, "too coarse"), (0.2, None)])
def test_a_format_that_cannot_hold_the_samples_is_warned_of(tmp_path, level, words):
    np.full(100, level, np.complex64).tofile(tmp_path / "a.cf32")
    result = rx("record", tmp_path / "a.cf32", *RATE, "--to", tmp_path / "b.sigmf-meta", "--to-format", "ci8")
    assert words in result.err if words else "keep them whole" not in result.err
