import math
import sys

import distributed
import numpy as np
import pytest

from receiver.support.children import free_endpoint
from tests.helpers import MASTS, PAPER, C, finish, read_rows, run, rx, tx, wait_until
from transmitter_sim.evaluation.bound import fix_bound_m2, percentile_m
from transmitter_sim.evaluation.summary import percentiles_m
from transmitter_sim.scenario_files import load_scenario
from transmitter_sim.simulation import Simulation


def test_a_frame_with_no_fix_counts_as_a_miss():
    assert percentiles_m([*range(1, 91), *[math.inf] * 10]) == (50, 67, math.inf)


def test_the_bound_for_one_steady_path_is_the_textbook_one():
    masts = [(1000, 0), (0, 1000), (-1000, 0), (0, -1000)]
    listed = ",".join(f"{{id='s{at}',x={x + 400},y={y + 400},code={at}}}" for at, (x, y) in enumerate(masts))
    scenario = load_scenario("stationary", [f"stations=[{listed}]", "channel.fading=false", "channel.amplitudes=[1]"])
    rms_bandwidth_hz = 3.84e6 * np.sqrt(1 / 12 + 0.22**2 * (1 / 4 - 2 / np.pi**2))
    range_variance_m2 = C**2 / (8 * np.pi**2 * rms_bandwidth_hz**2 * 10 * 76_800)
    assert np.trace(fix_bound_m2(Simulation(scenario), 0, 307_200)) == pytest.approx(range_variance_m2, rel=0.1)
    assert percentile_m([4 * np.eye(2)], 95) == pytest.approx(2 * np.sqrt(5.991), rel=0.01)


def test_a_sweep_writes_its_table_files_and_plots(tmp_path):
    arguments = [
        "evaluate",
        "--sweep",
        "snr_db=-10,10",
        "--runs",
        1,
        "--duration",
        6,
        "--jobs",
        1,
        "--out",
        tmp_path / "out",
    ]
    result = tx(*arguments)
    rows = read_rows(tmp_path / "out/summary.csv")
    assert [(row["case"], row["method"], row["e911"]) for row in rows] == [
        (f"paper snr_db={snr_db}", *outcome)
        for snr_db in (-10, 10)
        for outcome in (("joint", "pass"), ("paper", "fail"))
    ]
    assert float(rows[0]["bound_67_m"]) == pytest.approx(10 * float(rows[2]["bound_67_m"]), rel=0.01)
    assert (tmp_path / "out/summary.txt").read_text() == result.out
    assert len(read_rows(tmp_path / "out/frames.csv")) == 24
    assert [path.read_bytes()[1:4] for path in (tmp_path / "out").glob("*.png")] == [b"PNG"] * (6 + 4 * 4)
    assert "--force" in tx(*arguments).err


def test_a_recording_is_scored_against_its_truth(tmp_path):
    assert tx("evaluate", PAPER, "--method", "joint", "--out", tmp_path).status == 0
    (row,) = read_rows(tmp_path / "summary.csv")
    assert (row["frames"], row["bound_67_m"]) == ("8", "")
    assert 0.01 < float(row["fix_67_m"]) < 1
    lines = rx("run", PAPER, "--json", "--track", tmp_path / "track.csv").lines
    fixes, live = ([line[part] for line in lines] for part in ("fix", "track"))
    expected = {"observations": fixes, "candidate tracks": fixes, "filtered": live}
    for number, (series, places) in enumerate((expected | {"smoothed": read_rows(tmp_path / "track.csv")}).items(), 3):
        (data,) = tmp_path.glob(f"figure-{number}-*.csv")
        points = {
            name: [(float(row["x_m"]), float(row["y_m"])) for row in read_rows(data) if row["series"] == name]
            for name in ("mast", series)
        }
        assert points["mast"] == MASTS
        assert np.array(points[series]) == pytest.approx(
            np.array([(p["x_m"], p["y_m"]) for p in places], float), abs=1e-3
        )
        assert data.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert "BS4" in data.with_suffix(".svg").read_text()


def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path, start):
    address, dask = free_endpoint(), [sys.executable, "-m", "dask"]
    start(*dask, "scheduler", "--host", address, "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    quiet = [
        "--nthreads",
        1,
        "--no-nanny",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    workers = {name: start(*dask, "worker", address, "--name", name, *quiet) for name in ("first", "second")}
    arguments = ["evaluate", "blocked", "--method", "joint", "--runs", 6, "--duration", 8]
    with distributed.Client(address, timeout=60) as client:
        client.wait_for_workers(2, timeout=60)
        job = start("tx", *arguments, "--scheduler", address, "--out", tmp_path / "cluster")
        busy = wait_until(lambda: [worker for worker, tasks in client.processing().items() if tasks])
        workers[client.scheduler_info()["workers"][busy[0]]["name"]].kill()
        assert job.poll() is None
        assert finish(job).status == 0
        assert len(client.scheduler_info()["workers"]) == 1
    assert run("tx", *arguments, "--out", tmp_path / "local").status == 0
    for name in ("summary.csv", "frames.csv"):
        assert (tmp_path / "cluster" / name).read_text() == (tmp_path / "local" / name).read_text()
