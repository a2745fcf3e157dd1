"""Each fault ends with status 2 and a message that names its cause and value."""

import socket

import pytest

from tests.helpers import PAPER, run, rx, tx

FILES = {
    "broken.sigmf-meta": '{"global": {"core:datatype": oops}}',
    "lonely.sigmf-meta": '{"global": {"core:datatype": "ci8", "core:sample_rate": 1e7}}',
    "fast.sigmf-meta": '{"global": {"core:datatype": "ci8", "core:sample_rate": "fast"}}',
    "fast.sigmf-data": "abcd",
    "raw.cs8": "abcd",
    "raw.bin": "abcd",
    "empty.cs8": "",
    "word.csv": "id,x_m,y_m,code\nA,north,0,1\n",
    "code.csv": "id,x_m,y_m,code\nA,0,0,127\n",
    "twice.csv": "id,x_m,y_m,code\nA,0,0,1\nA,5,5,2\n",
    "good.csv": "id,x_m,y_m,code\nA,0,0,1\n",
    "stranger.csv": "time_s,station,toa_s\n0,Z,0\n",
    "syntax.toml": "base = 'paper'\nseed = one\n",
    "typo.toml": "base = 'paper'\n[channel]\nsnr = 3\n",
    "loop.toml": "base = 'loop.toml'\n",
}
CASES = [
    (rx, "run nowhere.sigmf-meta", "nowhere.sigmf-meta: no such file"),
    (rx, "info broken.sigmf-meta", "line 1: not valid JSON: Expecting value at 'oops"),
    (rx, "scan lonely.sigmf-meta", "lonely.sigmf-data is missing"),
    (rx, "info fast.sigmf-meta", "core:sample_rate is 'fast'"),
    (rx, "info raw.cs8", "raw.cs8 does not say its sample rate"),
    (rx, "info raw.bin --rate 8M", "give --format"),
    (rx, "info empty.cs8 --rate 8M", "holds no samples"),
    (rx, "info raw.cs8 --rate 15.36", "15.36 Hz is outside 1 kHz to 250 MHz. Did you mean 15.36M?"),
    (rx, "info raw.cs8 --rate fast", "'fast' is not a frequency"),
    (rx, "info raw.cs8 --rate 8M --format int7", "'int7'"),
    (rx, "info raw.cs8 --rate 8M --channel 2", "--channel 2"),
    (rx, "scan raw.cs8 --rate 2.4M --signal umts", "2.4 Msps cannot hold"),
    (rx, "scan raw.cs8 --rate 1.5M", "at least 1.92 Msps"),
    (rx, "scan raw.cs8 --rate 8M", "too short to scan"),
    (rx, "info raw.cs8 --rate 8M --freq 2140", "Did you mean 2140M?"),
    (rx, "calibrate PAPER --at 48.1406,11.5804 --out c.csv", "looks like degrees"),
    (rx, "run raw.cs8 --rate 8M", "give --stations"),
    (rx, "run PAPER --stations word.csv", "word.csv, line 2: x_m 'north' is not a number"),
    (rx, "run PAPER --stations code.csv", "code 127 is out of range"),
    (rx, "run PAPER --stations twice.csv", "line 3: duplicate station 'A'"),
    (rx, "run --stations absent.csv", "absent.csv: no such file"),
    (rx, "run PAPER --signal gsm", "'gsm'"),
    (rx, "run PAPER --method best", "'best'"),
    (rx, "run PAPER --frame 0", "--frame 0 is outside"),
    (rx, "run PAPER --frame nan", "--frame nan is outside"),
    (rx, "run PAPER --duration -1", "-1 is not a number above 0"),
    (rx, "run PAPER --start 99", "--start 99 is past the end"),
    (rx, "run PAPER --offset 9M", "--offset 9 MHz"),
    (rx, "run PAPER --exclude BS9", "'BS9'"),
    (rx, "run PAPER --track t.kml", "must end in"),
    (rx, "run PAPER --track t.gpx", "give --origin"),
    (rx, "run PAPER --track no/t.csv", "folder no does not exist"),
    (rx, "run PAPER --reference PAPER", "--reference-at"),
    (rx, "run tcp://127.0.0.1", "no valid port"),
    (rx, "run PAPER --colour", "--colour"),
    (rx, "calibrate PAPER --at here --out c.csv", "'here' is not a place"),
    (rx, "calibrate PAPER --at 1,2 --out good.csv", "good.csv exists"),
    (rx, "solve stranger.csv --stations good.csv", "line 2: station 'Z' is not in the station file"),
    (rx, "record PAPER --to out.wav", "must end in .sigmf-meta"),
    (tx, "run moon", "no scenario 'moon'"),
    (tx, "run absent.toml", "absent.toml: no such file"),
    (tx, "run syntax.toml", "'seed = one'"),
    (tx, "run typo.toml", "unknown field `snr`"),
    (tx, "run loop.toml", "never ends"),
    (tx, "run --set channel.snr_db=nan", "channel.snr_db is 'nan'"),
    (tx, "run --to a.sigmf-meta", "needs --duration"),
    (tx, "run --to lonely.sigmf-meta --duration 1", "lonely.sigmf-meta exists"),
    (tx, "run --to a.sigmf-meta --duration 1 --reference-to b.sigmf-meta", "no [reference]"),
    (tx, "replay nowhere.cs8", "nowhere.cs8: no such file"),
    (tx, "evaluate --sweep snr_db", "--sweep 'snr_db'"),
]


@pytest.fixture(autouse=True)
def _in_a_folder_of_bad_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)


@pytest.mark.parametrize(("program", "words", "cause"), CASES, ids=[case[1] for case in CASES])
def test_bad_input(program, words, cause):
    result = program(*(PAPER if word == "PAPER" else word for word in words.split()))
    assert (result.status, result.out) == (2, "")
    assert cause in result.err


@pytest.mark.parametrize(
    ("program", "words"), [("rx", ["run", "absent.wav"]), ("tx", ["replay", "absent.wav"]), ("gui", ["absent.wav"])]
)
def test_the_real_commands_print_one_line(program, words):
    result = run(program, *words)
    assert (result.status, result.err) == (2, f"eotd-{program}: error: absent.wav: no such file\n")


def test_a_port_in_use_is_named():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        endpoint = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        for result in (tx("run", "--to", endpoint), rx("run", PAPER, "--reports", endpoint)):
            assert (result.status, f"{endpoint} is in use" in result.err) == (2, True)


def test_an_impossible_name_is_bad_input():
    result = run("rx", "info", "9" * 400)
    assert (result.status, "File name too long" in result.err) == (2, True)
