"""Samples that once went wrong: unmarked losses, interference, misread files and links that die."""

import json
import os
import struct
import subprocess
import sys
import zlib
from contextlib import closing

import numpy as np
import psutil
import pytest
import zmq
from scipy.io import savemat
from scipy.signal import resample

import eotd
from receiver.errors import InputError
from receiver.iq.block import IqBlock, StreamCounters
from receiver.iq.files.names import facts_in_name
from receiver.iq.files.recorder import Recorder
from receiver.iq.health import clean
from receiver.iq.options import SourceOptions
from receiver.iq.sources import open_source
from receiver.iq.streams import pmt, wire
from receiver.iq.streams.decoder import StreamDecoder
from receiver.stages.continuity import is_likely_loss
from receiver.support.children import free_endpoint
from receiver.support.program import PARENT_VARIABLE
from tests.cuts import Signal, receive, sigmas_out
from tests.helpers import PAPER, command, need_peer, read_rows, wait_until
from tests.pipes import radio_pipe
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation

RANDOM = np.random.default_rng(5)
NOISE = RANDOM.standard_normal(400_000).astype(np.float32).view(np.complex64)


def read(path, **options):
    with closing(open_source(path, SourceOptions(**options))) as source:
        blocks = list(source.blocks())
        return np.concatenate([block.samples for block in blocks]), blocks, source.counters


@pytest.fixture(scope="module")
def megafon(shared):
    samples = read(shared / "umts/megafon5.sigmf-meta")[0][8:]
    return samples / samples.std()


@pytest.mark.parametrize(
    ("name", "counts"), [("gold127", [1, 700, 99_999]), ("umts", [1, 3120, 100]), ("lte", [38, 3120])]
)
def test_an_unmarked_cut_is_reported_and_spoils_no_fix(name, counts):
    signal = Signal(name, 0.2 * len(counts) + 0.12)
    places = (2 * np.arange(len(counts)) + [1.5, 1.15, 1.9][: len(counts)]) * 0.1 * signal.info.sample_rate_hz
    reports, counters = signal.reports(0.1, 2 * len(counts) + 1, zip(places.astype(int), counts, strict=True))
    sigmas = [sigmas_out(report) for report in reports]
    assert None not in sigmas[::2]
    assert max(filter(None, sigmas)) < 5
    assert counters.gaps == counters.unmarked_gaps == len(counts)
    assert counters.lost_samples == pytest.approx(
        sum(count % 512 if name == "gold127" else count for count in counts), abs=50
    )


def test_fading_through_a_marked_gap_is_no_break():
    """The first and last 10 ms of every 100 are missing, so a frame's time is its middle unless a part was dropped."""
    blocks = Simulation(load_scenario("paper", [])).blocks(3)
    reports, counters = receive((block for block in blocks if 0 < block.index // 153_600 % 10 < 9), 1)
    assert [report.time_s for report in reports] == pytest.approx([0.5, 1.5, 2.5], abs=1e-3)
    assert counters.unmarked_gaps == 0


@pytest.mark.parametrize("recorded", [False, True])
def test_a_gap_whose_guessed_length_is_a_sample_out_spoils_no_fix(recorded, tmp_path):
    """The delay profiles cannot tell so small a jump from fading, and it puts fixes tens of metres out."""
    signal, ms = Signal("gold127", 0.81), 15_360
    blocks = []
    for frame in range(8):
        start, resume = 100 * frame * ms + frame, (100 * frame + 45) * ms
        blocks.append(IqBlock(signal.samples[start:][: 25 * ms], start - frame, signal.info))
        blocks.append(
            IqBlock(signal.samples[resume + frame + 1 :][: 55 * ms], resume, signal.info, index_is_guess=True)
        )
    if recorded:
        with closing(Recorder(tmp_path / "a.sigmf-meta")) as recorder:
            for block in blocks:
                recorder.write(block)
        reports = list(eotd.locate(recorder.path, frame_s=0.1))
    else:
        reports = receive(blocks, 0.1)[0]
    assert [report.time_s for report in reports] == pytest.approx(0.0725 + 0.1 * np.arange(8), abs=1e-3)
    assert max(sigmas_out(report) for report in reports) < 5


def test_a_loss_between_frames_hides_none_in_the_frame_after():
    frame = 1_536_000
    counters = Signal("gold127", 0.41).reports(0.1, 4, [(frame, 100), (round(2.5 * frame), 5)])[1]
    assert counters.unmarked_gaps == 2


def test_pilots_a_sample_late_are_a_loss_only_in_a_short_code():
    assert is_likely_loss(-130e-9, 0.01)
    assert is_likely_loss(65e-9, 127 / 3.84e6)
    assert not is_likely_loss(130e-9, 0.01)


@pytest.mark.parametrize(("marked_ms", "unmarked"), [(10, 0), (0, 1)])
def test_a_loss_in_the_first_frame_is_counted_once(marked_ms, unmarked):
    """The stream is joined late, and its gap is 100 samples longer than the source says."""
    signal, ms = Signal("gold127", 0.21), 15_360
    resume = (150 + marked_ms) * ms
    blocks = [
        IqBlock(signal.samples[100 * ms : 150 * ms], 100 * ms, signal.info),
        IqBlock(signal.samples[resume + 100 : 200 * ms + 100], resume, signal.info),
    ]
    (report,), counters = receive(blocks, 0.1)
    assert sigmas_out(report) < 5
    assert counters.unmarked_gaps == unmarked


def test_single_samples_lost_from_a_fading_rtl_sdr_spoil_no_fix():
    """One sample is 156 m here, so a frame that is timed across the loss has a false early path."""
    places = (2 * np.arange(8) + 1 + np.random.default_rng(1).uniform(0.1, 0.9, 8)) * 192_000
    reports, counters = Signal("lte", 1.75).reports(0.1, 17, [(place, 1) for place in places.astype(int)])
    assert max(sigmas_out(report) for report in reports) < 5
    assert counters.gaps >= 6


@pytest.mark.parametrize(("hz", "over_db"), [(0, 13), (0, 23), (613e3, 13), (-1.2e6, 23)])
def test_dc_or_a_tone_changes_no_arrival(megafon, shared, hz, over_db):
    def arrivals(samples):
        (report,) = eotd.locate(samples, shared / "cases/megafon5_five.csv", sample_rate_hz=7.68e6, signal="umts")
        return [(station.toa_s, station.sigma_s) for station in report.stations]

    samples = megafon[:384_000]
    tone = 10 ** (over_db / 20) * np.exp(2j * np.pi * (hz + 0.3 * bool(hz)) / 7.68e6 * np.arange(len(samples)))
    for (toa_s, sigma_s), (other_s, _) in zip(arrivals(samples), arrivals(samples + tone), strict=True):
        assert other_s == pytest.approx(toa_s, abs=sigma_s)


def test_a_usrp_that_gave_another_rate_is_found_out(megafon, caplog):
    cells = eotd.scan(resample(megafon[:383_999], round(383_999 * 200 / 26 / 7.68)), sample_rate_hz=7.68e6)
    assert cells[0].code == 30
    assert "--rate 7692307.7" in caplog.text


def test_each_carrier_of_a_wide_recording_is_searched(shared):
    def moved(path, rate_hz, offset_hz):
        samples = read(shared / path)[0][8:][: round(0.05 * rate_hz)]
        return resample(samples / samples.std(), 1_536_000) * np.exp(
            2j * np.pi * offset_hz / 30.72e6 * np.arange(1_536_000)
        )

    samples = moved("umts/beeline.sigmf-meta", 7.68e6, 9.4e6) + moved("lte/fdd796_wide.sigmf-meta", 19.2e6, -5.5e6)
    cells = eotd.scan(samples, sample_rate_hz=30.72e6, centre_hz=801.5e6)
    found = {(cell.signal, cell.carrier_hz, cell.code) for cell in cells}
    for signal, name, carrier_hz in (("umts", "umts/beeline", 810.9e6), ("lte", "lte/fdd796_wide", 796e6)):
        row = read_rows(shared / f"{name}.cells.csv")[0]
        assert (signal, carrier_hz, int(row.get("pci") or row["code"])) in found


def test_both_methods_state_one_snr():
    joint, paper = (next(eotd.locate(PAPER, method=method)).stations for method in ("joint", "paper"))
    assert [station.snr_db for station in paper] == [station.snr_db for station in joint]


def test_rare_bursts_are_kept_and_junk_is_not():
    samples, counters = NOISE * np.float32(0.01), StreamCounters()
    samples[5000:5137] = NOISE[:137]
    samples[90_000:90_006] = 3
    cleaned = clean(samples, None, counters)
    assert np.array_equal(cleaned[:90_000], samples[:90_000])
    assert counters.invalid_samples == 6


def test_twelve_bits_in_sixteen_show_their_clipping(tmp_path):
    values = np.clip(NOISE.view(np.float32) * 4250, -2047, 2047).astype(np.int16)
    values.tofile(tmp_path / "a_8Msps.sc16")
    fact = next(fact for fact in eotd.info(tmp_path / "a_8Msps.sc16") if fact.name == "clipping")
    assert float(fact.value.split()[0]) == pytest.approx(100 * np.mean(np.abs(values) == 2047), abs=2)


@pytest.mark.parametrize(("kind", "sigma"), [(np.int16, 2000), (np.int16, 30), (np.int8, 20)])
def test_integers_named_as_floats_are_refused(tmp_path, kind, sigma):
    (NOISE.view(np.float32) * sigma).astype(kind).tofile(tmp_path / "a.cfile")
    with pytest.raises(InputError, match="--format"):
        eotd.scan(tmp_path / "a.cfile", sample_rate_hz=7.68e6)


@pytest.mark.parametrize(
    ("stem", "rate_hz", "centre_hz", "unix_s"),
    [
        ("x-2_14GHz-7_68MSps-5MHz", 7.68e6, 2.14e9, None),
        ("HackRF-20240101_120000-806MHz-2MSps-2MHz", 2e6, 806e6, None),
        ("walk_20240101_120000Z_806MHz_1920ksps", 1.92e6, 806e6, 1_704_110_400),
        ("HackRF_20240101_120000Z_100000kHz_IQ", None, 1e8, None),
        ("name-f8.060000e+08-s1.920000e+06-t20240101120000", 1.92e6, 806e6, None),
    ],
)
def test_names(stem, rate_hz, centre_hz, unix_s):
    facts = facts_in_name(stem)
    assert (facts.sample_rate_hz, facts.centre_hz, facts.utc_ns) == (rate_hz, centre_hz, unix_s and unix_s * 10**9)


def test_wav_files_are_read_whole(shared, tmp_path):
    assert len(read(shared / "cases/many_chunks.wav")[0]) == 2048
    with (tmp_path / "a.wav").open("wb") as file:
        file.write(
            b"RIFF\0\0\0\0WAVEfmt " + struct.pack("<IHHIIHH", 16, 1, 2, 10**6, 0, 4, 16) + b"data\xfc\xff\xff\x7f"
        )
        file.truncate(44 + 2**31 + 4000)
    with closing(open_source(tmp_path / "a.wav", SourceOptions())) as source:
        assert source.sample_count == 2**29 + 1000


def test_sdrangel_portapack_and_matlab_integers(tmp_path):
    values = np.array([16384, -8192, 0, 4096], "<i2")
    header = struct.pack("<IQQII", 2_000_000, 806_000_000, 1_704_110_400_000, 24, 0)
    (tmp_path / "a.sdriq").write_bytes(
        header + struct.pack("<I", zlib.crc32(header)) + (values.astype("<i4") * 256).tobytes()
    )
    values.tofile(tmp_path / "a.C16")
    (tmp_path / "a.TXT").write_text("sample_rate=2000000\r\ncenter_frequency=806000000\r\n")
    savemat(tmp_path / "a.mat", {"x": values[::2] + 1j * values[1::2], "fs": 2e6, "fc": 806e6})
    data = bytearray((tmp_path / "a.mat").read_bytes())
    data[144] = 10  # the first array's class, from double to int16; SciPy writes no complex integers
    (tmp_path / "a.mat").write_bytes(data)
    for name in ("a.sdriq", "a.C16", "a.mat"):
        samples, (block,), _ = read(tmp_path / name)
        assert (samples.tolist(), block.info.sample_rate_hz, block.info.centre_hz) == (
            [0.5 - 0.25j, 0.125j],
            2e6,
            806e6,
        )


_META_SINK = """
import sys, pmt
from gnuradio import blocks, gr
def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))
def stamp(offset, fraction):
    return tag(offset, "rx_time", pmt.make_tuple(pmt.from_uint64(1704110400), pmt.from_double(fraction)))
tags = [stamp(0, 0.0), tag(0, "rx_freq", pmt.from_double(806e6)), stamp(2500, 0.002623)]
graph, source = gr.top_block(), blocks.vector_source_c([complex(n, -n) for n in range(5000)], False, 1, tags)
path, detached = sys.argv[1], sys.argv[2] == "1"
sink = blocks.file_meta_sink(8, path, 1e6, 1, blocks.GR_FILE_FLOAT, True, 1000, pmt.make_dict(), detached)
graph.connect(source, sink)
graph.run()
sink.close()
"""


@pytest.mark.parametrize("detached", "01")
def test_gnu_radios_file_meta_sink(tmp_path, detached):
    python = "/usr/bin/python3"
    need_peer(subprocess.run([python, "-c", "import gnuradio"], capture_output=True).returncode == 0, "GNU Radio")
    subprocess.run([python, "-c", _META_SINK, tmp_path / "a.bin", detached], check=True)
    samples, blocks, counters = read(tmp_path / "a.bin")
    assert np.array_equal(samples, np.arange(5000) * (1 - 1j))
    assert (blocks[0].info.sample_rate_hz, blocks[0].info.centre_hz) == (1e6, 806e6)
    assert (counters.gaps, counters.lost_samples) == (1, 123)


def test_a_loss_marked_only_by_a_captures_time_is_one_gap_in_one_file(tmp_path):
    NOISE.tofile(tmp_path / "a.sigmf-data")
    captures = [
        {"core:sample_start": start, "core:datetime": f"2024-01-01T00:00:00.{microseconds:06d}Z"}
        for start, microseconds in ((0, 7), (80_000, 10_397), (160_000, 20_397))
    ]
    meta = {"global": {"core:datatype": "cf32_le", "core:sample_rate": 8e6}, "captures": captures}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    _, blocks, counters = read(eotd.record(tmp_path / "a", tmp_path / "b.sigmf-meta"))
    assert [block.index for block in blocks if block.index_is_guess] == [83_120]
    assert (counters.gaps, counters.lost_samples) == (1, 3120)


@pytest.mark.parametrize(
    ("tags", "gaps"),
    [
        ({0: ("rx_rate", 1e6), 7: ("rx_rate", 1e6)}, 1),
        ({7: ("rx_time", (5, 0.5))}, 1),
        ({0: ("rx_time", (5, 0.5)), 7: ("rx_time", (5, 0.6))}, 1),
        (dict.fromkeys(range(10), ("rx_rate", 1e6)), 0),
    ],
)
def test_a_loss_marked_only_by_a_tag_is_a_gap_in_one_epoch(tags, gaps):
    decoder, blocks = StreamDecoder(SourceOptions(1e6), counters := StreamCounters()), []
    for at in range(10):
        header = wire.format_header(500 + 100 * at, [wire.Tag(500 + 100 * at, *tags[at])] if at in tags else [])
        blocks += decoder.decode(memoryview(header + bytes(800)))
    assert (counters.gaps, {block.epoch for block in blocks}) == (gaps, {0})
    assert (blocks[7].index > blocks[6].end_index) == bool(gaps)
    assert sum(block.index_is_guess for block in blocks) == (counters.lost_samples == 1)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_gnu_radio_3_8_writes_float_vectors_as_doubles(count):
    vector = struct.pack(f">BBIBx{count}d", 10, 8, count, 1, *[1.5] * count)
    header = wire.MAGIC + struct.pack("<QQQ", 0, 1, 0) + pmt.serialise("taps") + vector + pmt.serialise(False)
    message = wire.parse_message(memoryview(header + bytes(16)))
    assert (message.tags[0].value.tolist(), len(message.payload)) == ([1.5] * count, 16)


@pytest.mark.parametrize(("kind", "words"), [(zmq.PUSH, "no ZeroMQ PUB"), (zmq.PUB, "over the limit of 64 MiB")])
def test_a_link_comes_back_after_a_bad_sender(caplog, kind, words):
    endpoint = free_endpoint()
    with closing(open_source(endpoint, SourceOptions(1e6))) as source:
        with zmq.Context() as context, context.socket(kind) as bad:
            bad.linger, bad.sndhwm = 0, 1
            bad.bind(endpoint)
            wait_until(lambda: (kind == zmq.PUB and bad.send(bytes(2**26 + 8))) or words in caplog.text)
        with zmq.Context() as context, context.socket(zmq.PUB) as good:
            good.linger, blocks = 0, source.blocks()
            good.bind(endpoint)
            assert len(wait_until(lambda: good.send(bytes(80)) or next(blocks)).samples) == 10


def test_a_radios_pipe_is_never_held_up_and_a_slow_reader_skips_whole_stretches(monkeypatch):
    with radio_pipe(monkeypatch, 1e6, range(150)) as (source, ended):
        wait_until(ended.is_set)
        blocks = list(filter(None, source.blocks()))
    assert all(block.samples[0] == block.index for block in blocks)
    assert (source.counters.skipped_gaps, source.counters.lost_samples) == (1, blocks[0].index)
    assert blocks[-1].end_index == 3_000_000


def test_a_child_under_a_launcher_lives_as_long_as_its_parent(start):
    parent = start(sys.executable, "-c", "import time; time.sleep(99)")
    words = command("rx", "run", free_endpoint(), "--reports", free_endpoint())
    launch = "import subprocess, sys; subprocess.run(sys.argv[1:])"
    launcher = start(sys.executable, "-c", launch, *words, env=os.environ | {PARENT_VARIABLE: str(parent.pid)})
    assert b"waiting for samples" in launcher.stderr.readline()
    (child,) = psutil.Process(launcher.pid).children()
    parent.kill()
    parent.wait()
    wait_until(lambda: not child.is_running())
