"""No flag, signal or second process loses a drive."""

import errno
import json
import os
import shlex
import shutil
import signal
import socket
import stat
import threading
from contextlib import ExitStack, closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np
import pytest

import eotd
from receiver.errors import InputError
from receiver.network.gnss.files import read_log
from receiver.network.gnss.kept import kept_log
from receiver.network.gnss.source import Gnss
from receiver.network.measurements import read_measurements
from receiver.observables.epoch import Stream
from receiver.support import locks
from receiver.support.children import free_endpoint
from receiver.surveying.journal import Journal, left_beside
from tests.helpers import PATIENCE_S, finish, rx, tx, wait_until
from tests.receiver.surveying.test_from_samples import BURSTS
from tests.receiver.surveying.test_surveys import BACK, WAY, followed, surveyed
from tests.towns import PERIOD_S, Town, track_errors, write_arrivals, write_way

FIRST, SECOND, THIRD = WAY[:140], WAY[140:], WAY[:100] + np.array([1000, 0, 0])


def drive_words(folder, way, town=None, log=None):
    name = f"{way[0, 0]:.0f}"
    arrivals = write_arrivals(folder / f"{name}.csv", (town or Town()).rows(way, int(way[0, 0])))
    gnss = write_way(folder / f"{name}.gnss.csv", way if log is None else log)
    return "survey", arrivals, "--gnss", gnss, "--gnss-offset", 0, "--period", PERIOD_S


def starts_s(path):
    return [drive.times_s[0] for drive in eotd.survey(path).drives]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert rx(*drive_words(folder, FIRST), "--out", folder / "town").status == 0
    return folder / "town"


@pytest.fixture
def out(first, tmp_path):
    return shutil.copy(first, tmp_path / "town")


def test_an_export_that_exists_brings_no_advice_to_start_anew(out, tmp_path):
    (masts := tmp_path / "masts.csv").write_text("mine")
    result = rx(*drive_words(tmp_path, SECOND), "--out", out, "--export", masts)
    assert (result.status, "remove it" in result.err, "--force" in result.err) == (2, True, False)
    masts.unlink()
    assert rx(*drive_words(tmp_path, SECOND), "--out", out, "--export", masts).status == 0
    assert starts_s(out) == [0, 140] and not list(tmp_path.glob("*.old*"))


def test_force_starts_anew_and_keeps_each_old_file(out, first, tmp_path):
    for way in (SECOND, THIRD):
        assert "is kept as" in rx(*drive_words(tmp_path, way), "--out", out, "--force").err
    assert (tmp_path / "town.old").read_bytes() == first.read_bytes()
    assert (starts_s(tmp_path / "town.old2"), starts_s(out)) == ([140], [1000])


@pytest.mark.parametrize(("flag", "at"), [("--out", 1), ("--out", 3), ("--export", 1), ("--export", 3)])
def test_force_never_writes_over_what_is_being_read(out, tmp_path, flag, at):
    words = drive_words(tmp_path, SECOND)
    before = words[at].read_bytes()
    result = rx(*words, "--out", out, flag, words[at], "--force")
    assert (result.status, "both to be read and to be written" in result.err) == (2, True)
    assert words[at].read_bytes() == before


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_survey_keeps_its_mode_and_its_links(out, tmp_path, mode):
    out.chmod(mode)
    (link := tmp_path / "link").symlink_to(out)
    assert rx(*drive_words(tmp_path, SECOND), "--out", link).status == 0
    assert link.is_symlink() and starts_s(out) == [0, 140]
    eotd.survey(out, remove_drives=[1])
    assert {stat.S_IMODE(path.stat().st_mode) for path in (out, tmp_path / "town.old")} == {mode}


def test_a_file_system_with_no_locks_still_takes_the_drive(out, tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert "cannot be locked" in rx(*drive_words(tmp_path, SECOND), "--out", out).err
    assert starts_s(out) == [0, 140]


def until_told(process, words):
    while words not in (line := process.stderr.readline().decode()):
        assert line, f"it ended before saying {words!r}"


@pytest.mark.parametrize("exists", [True, False])
def test_two_surveys_of_one_file_at_once_are_both_kept(out, tmp_path, start, exists):
    """Logs in degrees, so that each would choose its own origin for a new file."""
    origin = ("--origin", "48,11") * exists
    if not exists:
        out.unlink()
    with locks.locked(out):  # so that both have read the file before either writes
        both = []
        for way in (SECOND, THIRD):
            words = drive_words(tmp_path, way)
            rows = (f"{t},{48 + y / 111_190:.8f},{11 + x / 74_625:.8f}\n" for t, x, y in way)
            words[3].write_text("time_s,lat,lon\n" + "".join(rows))
            both.append(start("rx", *words, *origin, "--out", out, start_new_session=True, bufsize=0))
        for process in both:
            until_told(process, "waiting for another process")
    assert [finish(process).status for process in both] == [0, 0]
    drives = {drive.times_s[0]: drive for drive in eotd.survey(out).drives}
    assert sorted(drives) == [0] * exists + [140, 1000]
    apart_m = np.subtract(drives[140].places_m[0], drives[1000].places_m[0])
    assert apart_m == pytest.approx(SECOND[0, 1:] - THIRD[0, 1:], abs=3)
    assert not list(tmp_path.glob(".*"))


WRONG_LOGS = {
    "late": np.column_stack([FIRST[:, 0], WAY[45:185, 1:]]),
    "another drive's": BACK,
    "moved aside": FIRST + np.array([0, 300, 0]),
    "of part of it": BACK[:50],
}


@pytest.mark.parametrize("kind", WRONG_LOGS)
def test_a_drive_given_again_with_a_wrong_log_is_refused(out, first, tmp_path, kind):
    result = rx(*drive_words(tmp_path, FIRST, log=WRONG_LOGS[kind]), "--out", out)
    assert (result.status, "--remove-drive 1" in result.err) == (2, True)
    assert out.read_bytes() == first.read_bytes()


@pytest.mark.parametrize("log", ["monday_45s_late.gpx", "another_drive.gpx"])
def test_monday_keeps_its_places(shared, log):
    folder = shared / "cases" / "survey"
    good = eotd.survey(folder / "monday.csv", gnss=folder / "monday.gpx", period_s=0.01)
    with pytest.raises(InputError, match="has these arrivals as drive 1"):
        eotd.survey(folder / "monday.csv", gnss=folder / log, survey=good)


@pytest.mark.parametrize("more", [("--duration", 60), ()])
def test_part_of_a_drive_or_a_sparser_log_changes_nothing(out, first, tmp_path, more):
    assert rx(*drive_words(tmp_path, FIRST, log=FIRST if more else FIRST[::30]), *more, "--out", out).status == 0
    assert eotd.survey(out).drives == eotd.survey(first).drives


def test_the_rest_of_a_drive_joins_its_start(first, tmp_path):
    for more in (("--duration", 60), ()):
        assert rx(*drive_words(tmp_path, FIRST), *more, "--out", tmp_path / "town").status == 0
    assert eotd.survey(tmp_path / "town").drives == eotd.survey(first).drives


def test_a_right_log_takes_the_place_of_a_wrong_one(first, tmp_path):
    for log in (WRONG_LOGS["late"], FIRST):
        assert rx(*drive_words(tmp_path, FIRST, log=log), "--out", tmp_path / "town").status == 0
    assert eotd.survey(tmp_path / "town").drives == eotd.survey(first).drives
    assert (tmp_path / "town.old").exists()


def test_drives_are_listed_and_removed(out, first, tmp_path):
    assert "start (UTC)" in rx(*drive_words(tmp_path, SECOND), "--out", out, "--freq", "806M").out
    listed = rx("survey", out, "--drives", "--json").lines
    assert [(d["drive"], d["frames"], d["carrier_hz"]) for d in listed] == [(1, 140, None), (2, len(SECOND), 806e6)]
    for numbers, words in (([3], "numbered 1 to 2"), ([0], "numbered 1 to 2"), ([1, 2], "no drive")):
        with pytest.raises(InputError, match=words):
            eotd.survey(out, remove_drives=numbers)
    assert rx("survey", out, "--remove-drive", 1, "--out", tmp_path / "other").status == 0
    assert (starts_s(out), starts_s(tmp_path / "other")) == ([0, 140], [140])
    assert "Wrote" in rx("survey", out, "--remove-drive", 2).err
    assert (eotd.survey(out), starts_s(tmp_path / "town.old")) == (eotd.survey(first), [0, 140])
    assert "the survey itself" in rx(*drive_words(tmp_path, THIRD), "--out", out, "--remove-drive", 1).err


@pytest.mark.parametrize("spread_s", [0.2e-6, 0.5e-6, 3e-3])
def test_another_carrier_is_told_by_its_clocks(out, first, tmp_path, spread_s):
    other = Town()
    other.rtds_s = other.rtds_s + np.random.default_rng(1).normal(0, spread_s, 6)
    result = rx(*drive_words(tmp_path, THIRD, other), "--out", out)
    assert (result.status, "another carrier" in result.err) == (2, True)
    assert out.read_bytes() == first.read_bytes()


def test_a_stated_carrier_decides(out, tmp_path):
    moved = Town()
    moved.rtds_s = moved.rtds_s + np.arange(6) * 1e-6
    assert rx("survey", out, "--freq", "806M", "--out", out).status == 0
    refusal = rx(*drive_words(tmp_path, THIRD), "--out", out, "--freq", "796M").err
    assert "carrier at 806 MHz, and this drive is at 796 MHz" in refusal
    assert rx(*drive_words(tmp_path, THIRD, moved), "--out", out, "--freq", "806.1M").status == 0
    later = WAY[:60] + np.array([2000, 0, 0])
    assert np.median(track_errors(followed(tmp_path, out, moved.rows(later, 1)), later)[0]) < 10


def test_a_carrier_that_was_stated_wrongly_can_be_taken_back(out, first, tmp_path):
    for _ in range(2):
        assert rx("survey", out, "--freq", "80.6M", "--out", out).status == 0
    assert [path.read_bytes() for path in tmp_path.glob("town.old*")] == [first.read_bytes()]


def test_one_restarted_cell_or_a_drift_is_no_other_carrier(tmp_path):
    town, later = Town(), THIRD + np.array([1_750_000_000, 0, 0])
    town.drifts_ppb[:2] = 20.0, -15.0
    old = surveyed(tmp_path, town, WAY + np.array([1_750_000_000, 0, 0]))
    town.rtds_s[5] += 2e-3
    assert len(surveyed(tmp_path, town, later, rows=town.rows(later, 1), survey=old).drives) == 2


def test_a_second_day_in_rome_extends_the_first(shared):
    survey = None
    for path in (shared / "measurements" / f"rome_{number}.csv" for number in (1, 2)):
        survey = eotd.survey(path, gnss=path.with_suffix(".truth.csv"), period_s=0.01, survey=survey)
    assert len(survey.drives) == 2


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    words = ("--to", folder / "a.sigmf-meta", "--gnss-to", folder / "a.gpx")
    assert tx("run", "drive", "--duration", 12, *BURSTS, *words).status == 0
    return folder / "a.sigmf-meta"


def test_samples_from_another_carrier_are_refused(samples, tmp_path):
    words = ("survey", samples, "--gnss", samples.with_suffix(".gpx"), "--duration", 5, "--out", tmp_path / "town")
    assert rx(*words).status == 0
    assert eotd.survey(tmp_path / "town").drives[0].carrier_hz == 2e9
    for path in samples.parent.glob("a.sigmf-*"):
        shutil.copy(path, tmp_path)
    (other := tmp_path / samples.name).write_text(samples.read_text().replace("2000000000.0", "2010000000.0"))
    assert "this drive is at 2.01 GHz" in rx("survey", other, *words[2:]).err


@pytest.fixture
def gpsd(samples):
    """Gives the whole log at once, and then stays."""
    fixes = read_log(samples.with_suffix(".gpx"))
    reports = (
        {"class": "TPV", "mode": 3, "time": datetime.fromtimestamp(time_s, UTC).isoformat(), "lat": lat, "lon": lon}
        for time_s, (lat, lon) in zip(fixes.times_s, fixes.points.tolist(), strict=True)
    )
    data = "".join(json.dumps(report) + "\n" for report in reports).encode()
    with ExitStack() as stack:
        server = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        threading.Thread(target=lambda: stack.enter_context(server.accept()[0]).sendall(data), daemon=True).start()
        yield f"gpsd://127.0.0.1:{server.getsockname()[1]}"


@pytest.fixture
def driving(samples, start, tmp_path):
    """Starts a live survey, and returns once it has heard ten frames."""

    def drive(log, *more, **streams):
        endpoint, journal = free_endpoint(), tmp_path / "town.drive"
        words = ("survey", endpoint, "--gnss", log, "--out", tmp_path / "town", *more)
        as_in_a_terminal = lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)  # noqa: E731
        process = start("rx", *words, start_new_session=True, bufsize=0, preexec_fn=as_in_a_terminal, **streams)
        start("tx", "replay", samples, "--speed", 0, "--to", endpoint, "--truth", free_endpoint())
        wait_until(lambda: journal.exists() and journal.read_bytes().count(b'{"epoch"') > 10)
        assert left_beside(tmp_path / "town") == []  # it is still in use
        return process

    return drive


def assert_holds_the_drive(folder):
    survey = eotd.survey(folder / "town")
    assert (len(survey.cells), survey.terms.signal, survey.drives[0].carrier_hz) == (6, "gold127", 2e9)
    assert len(survey.drives[0].times_s) >= 10
    assert not list(folder.glob("*.drive*"))


def test_observables_keep_what_gpsd_gave(samples, gpsd, start, tmp_path):
    endpoint, file = free_endpoint(), tmp_path / "a.obs"
    process = start("rx", "observe", endpoint, "--gnss", gpsd, "--out", file)
    start("tx", "replay", samples, "--speed", 0, "--to", endpoint, "--truth", free_endpoint())
    wait_until(lambda: file.exists() and file.read_bytes().count(b'{"epoch"') > 10 and kept_log(file))
    process.kill()
    finish(process)
    assert rx("survey", file, "--out", tmp_path / "town").status == 0
    assert_holds_the_drive(tmp_path)


def test_a_hangup_ends_the_drive_and_writes_the_survey(driving, gpsd, tmp_path):
    process = driving(gpsd)
    with locks.locked(tmp_path / "town"):
        process.send_signal(signal.SIGHUP)
        until_told(process, "waiting for another process")
        process.send_signal(signal.SIGHUP)  # the shell's own, after the terminal's
    assert "Wrote" in finish(process).err
    assert_holds_the_drive(tmp_path)


def test_a_second_ctrl_c_leaves_the_drive_and_says_how_to_add_it(driving, gpsd, tmp_path):
    process = driving(gpsd)
    with locks.locked(tmp_path / "town"):  # so that the survey cannot be finished first
        process.send_signal(signal.SIGINT)
        until_told(process, "waiting for another process")
        process.send_signal(signal.SIGINT)
        advice = finish(process).err.partition("To add it: eotd-rx ")[2]
    assert not (tmp_path / "town").exists()
    assert rx(*shlex.split(advice)).status == 0
    assert_holds_the_drive(tmp_path)


def test_a_killed_drive_is_named_by_the_next_survey(driving, samples, tmp_path):
    out = tmp_path / "town"
    process = driving(samples.with_suffix(".gpx"))
    process.kill()
    finish(process)
    journal = tmp_path / "town.drive"
    os.truncate(journal, journal.stat().st_size - 9)
    assert "needs --out" in rx("survey", journal).err
    told = rx("survey", tmp_path / "absent", "--gnss", samples.with_suffix(".gpx"), "--out", out).err
    assert f"To add it: eotd-rx survey {journal}" in told
    assert "the last record is cut short" in rx("survey", journal, "--out", out).err
    assert_holds_the_drive(tmp_path)


def as_timed(epoch):
    """From a table whose names are codes."""
    timed = [replace(item, signal_id=eotd.SignalId("lte", None, int(item.station_id))) for item in epoch.observables]
    return replace(epoch, observables=timed, stream=Stream("lte"))


def journal_of(out, log, way, town=None, offset_s=None):
    """As a live drive with no stated carrier leaves it."""
    arrivals = read_measurements(write_arrivals(out.with_name("live.csv"), (town or Town()).rows(way, 1)), None)
    with closing(Journal(out, Gnss(log, offset_s))) as journal:
        for frame in arrivals:
            journal.add(as_timed(frame))
    return journal.path


@pytest.mark.parametrize(("then_s", "now"), [(7.0, ("--gnss-offset", 500)), (500.0, ())])
def test_an_unfinished_drive_takes_an_offset_that_is_given_later(tmp_path, then_s, now):
    log = write_way(tmp_path / "log.csv", FIRST + np.array([500, 0, 0]))
    journal = journal_of(tmp_path / "town", log, FIRST, offset_s=then_s)
    assert rx("survey", journal, *now, "--out", tmp_path / "town").status == 0
    assert eotd.survey(tmp_path / "town").drives[0].places_m == pytest.approx(FIRST[:, 1:], abs=5)


def test_an_unfinished_drive_takes_the_carrier_that_its_refusal_asks_for(out, tmp_path):
    moved = Town()
    moved.rtds_s = moved.rtds_s + np.arange(6) * 1e-6
    journal = journal_of(out, write_way(tmp_path / "log.csv", THIRD), THIRD, moved, 0.0)
    assert "by --freq" in rx("survey", journal, "--out", out).err
    for source in (out, journal):
        assert rx("survey", source, "--freq", "806M", "--out", out).status == 0
    assert starts_s(out) == [0, 1000]


def test_a_fix_with_a_wild_time_keeps_no_later_one_out_of_the_journal(tmp_path):
    frame = read_measurements(write_arrivals(tmp_path / "live.csv", Town().rows(FIRST[:2])), None)[0]
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        closing(Gnss(f"gpsd://127.0.0.1:{server.getsockname()[1]}")) as gnss,
        server.accept()[0] as link,
        closing(Journal(tmp_path / "town", gnss)) as journal,
    ):
        for at, year in enumerate((2044, 2025, 2025)):
            fix = {"class": "TPV", "mode": 3, "time": f"{year}-01-01T00:00:0{at}Z", "lat": 48, "lon": 11}
            link.sendall(json.dumps(fix).encode() + b"\n")
            wait_until(partial(gnss.heard_after, at))
            journal.add(as_timed(frame))
    assert len(kept_log(journal.path).fixes.times_s) == 3


def test_a_log_that_is_spoilt_during_the_drive_serves_as_it_was(driving, samples, tmp_path):
    process = driving(log := shutil.copy(samples.with_suffix(".gpx"), tmp_path / "log.gpx"))
    log.write_text("")
    process.send_signal(signal.SIGTERM)
    assert "as it was at the start" in finish(process).err
    assert_holds_the_drive(tmp_path)


@pytest.mark.parametrize("more", [(), ("--duration", 1000)])
def test_a_terminal_that_has_closed_takes_no_output_and_is_no_failure(driving, gpsd, tmp_path, more):
    """With a duration, it was showing a progress bar."""
    window, terminal = os.openpty()
    process = driving(gpsd, *more, stdout=terminal, stderr=terminal)
    os.close(terminal)
    os.close(window)
    process.send_signal(signal.SIGHUP)
    assert process.wait(PATIENCE_S) == 0
    assert_holds_the_drive(tmp_path)


def test_a_log_that_grows_during_the_drive_is_read_at_its_end(driving, samples, tmp_path):
    whole, log = samples.with_suffix(".gpx").read_text(), tmp_path / "log.gpx"
    log.write_text("</trkpt>".join([*whole.split("</trkpt>")[:2], ""]))
    process = driving(log)
    log.write_text(whole)
    process.send_signal(signal.SIGTERM)
    assert "Wrote" in finish(process).err
    assert_holds_the_drive(tmp_path)
