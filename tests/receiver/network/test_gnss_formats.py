"""One short way, as each kind of logger writes it."""

import io
import json
import re
import shutil
import struct
import subprocess
import zipfile
from datetime import UTC, datetime, timedelta
from functools import reduce
from operator import xor

import numpy as np
import pytest

from receiver.errors import InputError
from receiver.network.gnss.files import parse_log
from receiver.support import limits
from tests.helpers import need_peer

START = datetime(2025, 6, 14, 23, 59, 55, tzinfo=UTC)
WAY = [(START + timedelta(seconds=at), round(-33.9 - at / 1e4, 4), round(-70.6 + at / 1e4, 4)) for at in range(10)]
ISO = "%Y-%m-%dT%H:%M:%SZ"


def each(line, way=WAY):
    """`t` is the time, `z` the same in ISO 8601, and `s` in seconds since 1970."""
    return "".join(line.format(t=t, z=f"{t:{ISO}}", s=int(t.timestamp()), lat=lat, lon=lon) for t, lat, lon in way)


def sentences(*bodies, checksums=True):
    lines = []
    for t, lat, lon in WAY:
        place = f"{int(-lat)}{-lat % 1 * 60:08.5f},S,{int(-lon):03}{-lon % 1 * 60:08.5f},W"
        for body in (body.format(t=t, at=f"{t:%H%M%S}.00", place=place) for body in bodies):
            lines.append(f"${body}" + f"*{reduce(xor, body.encode()):02X}" * checksums + "\r\n")
    return "".join(lines)


def zipped(**members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name.replace("_", ".").replace("-", "_")), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def gpx(way=WAY, extra=""):
    points = each('<trkpt lat="{lat}" lon="{lon}"><time>{z}</time>' + extra + "</trkpt>\n", way)
    return f'<?xml version="1.0"?>\n<gpx><time>2020-01-01T00:00:00Z</time><trk>\n{points}</trk></gpx>'


def kml(body):
    return f'<?xml version="1.0"?><kml xmlns:gx="http://www.google.com/kml/ext/2.2"><Document>{body}</Document></kml>'


WHEN, COORD = "<when>{z}</when>\n", "<gx:coord>{lon} {lat} 400</gx:coord>\n"
PLACE = "<Point><coordinates>{lon},{lat},0</coordinates></Point>"
PIN = "<Placemark><TimeStamp><when>{z}</when></TimeStamp>" + PLACE + "</Placemark>"
TRACK = "<Placemark><description><![CDATA[<b>a</b> <when>]]></description><gx:Track>{}</gx:Track></Placemark>"
KML = kml(each(PIN, [(START - timedelta(hours=1), 1, 2)]) + TRACK.format(each(WHEN) + each(COORD)))
TCX_POINT = (
    "<Trackpoint><Time>{z}</Time><Position><LatitudeDegrees>{lat}</LatitudeDegrees>"
    "<LongitudeDegrees>{lon}</LongitudeDegrees></Position></Trackpoint>\n"
)
NO_FIX = "<Trackpoint><Time>2025-06-14T23:59:00Z</Time></Trackpoint>"
TCX = f"<TrainingCenterDatabase><Lap><Track>{NO_FIX}{each(TCX_POINT)}</Track></Lap></TrainingCenterDatabase>"
ZDA, GNS = "GNZDA,{at},{t:%d,%m,%Y},,", "GNGNS,{at},{place},ANN,12,0.9,400.0,47.0,,"
RMC, GLL = "GPRMC,{at},A,{place},0,0,{t:%d%m%y},,,A", "GPGLL,{place},{at},A,A"
LOGGER = (
    "# Version: v3\n#\n# Raw,utcTimeMillis,TimeNanos\n#\n"
    "# Fix,Provider,LatitudeDegrees,LongitudeDegrees,AltitudeMeters,SpeedMps,AccuracyMeters,UnixTimeMillis\n#\n"
) + each(
    "Raw,{s}000,1,2,3,4,5,6,7,8,9,10\nFix,NLP,1,2,0,0,30,{s}000\nFix,FLP,3,4,0,0,3,{s}400\n"
    "Fix,GPS,{lat},{lon},400,9,4,{s}000\nNMEA,$GPGSA,A,1*00,{s}000\n"
)
LOGS = {
    "two documents": gpx(WAY[:4]) + gpx(WAY[4:]),
    "a document cut short, then another": gpx(WAY[:5])[:-40] + gpx(WAY[4:]),
    "a point in a comment": gpx().replace("<trk>", f"<trk><!-- {gpx([(START, 1, 2)])[22:]} --><name>A & B</name>"),
    "all fused": gpx(extra="<src>fused</src>"),
    "kml": KML,
    "kml in turns": kml(TRACK.format(each(WHEN + COORD))),
    "kml in two tracks": kml("".join(TRACK.format(each(WHEN, way) + each(COORD, way)) for way in (WAY[:3], WAY[3:]))),
    "kml pins": kml(each(PIN)),
    "kmz": zipped(photo_jpg=b"\xff\xd8", doc_kml=KML),
    "tcx": TCX,
    "gns": sentences(ZDA, GNS),
    "gll": sentences(GLL, ZDA),
    "no checksums": sentences(RMC, checksums=False),
    "nmea among ubx": b"\xb5\x62\x01\x07\x04\0\0\0\0\0\xff\xfe" * 30 + sentences(RMC).encode(),
    "nmea in utf-16": sentences(RMC).encode("utf-16"),
    "gpsd": '{"class":"VERSION"}\n' + each('{{"class":"TPV","mode":3,"time":"{z}","lat":{lat},"lon":{lon}}}\n'),
    "GnssLogger": LOGGER,
    "GnssLogger, retyped": LOGGER.replace("\nFix,", "\n FIX ,"),
    "old GnssLogger": "# Fix,Provider,Latitude,Longitude,(UTC)TimeInMs\n" + each("Fix,gps,{lat},{lon},{s}000\n"),
    "device time": "deviceTime,latitude,longitude\n" + each("{z},{lat},{lon}\n"),
    "milliseconds": "time,lat,lon\n" + each("{s}000,{lat},{lon}\n"),
    "named milliseconds": "timestamp_ms,lat,lon\n" + each("{s}000,{lat},{lon}\n"),
    "nanoseconds": "time_ns,lat,lon\n" + each("{s}000000000,{lat},{lon}\n"),
    "stamps as time_s": "time_s,lat,lon\n" + each("{z},{lat},{lon}\n"),
    "date and time": "Date,Time,lat,lon\n" + each("{t:%Y-%m-%d,%H:%M:%S},{lat},{lon}\n"),
    "date and time in digits": "Date,Time,lat,lon\n" + each("{t:%Y%m%d,%H%M%S},{lat},{lon}\n"),
    "hemispheres": "UTC DATE,UTC TIME,LATITUDE,N/S,LONGITUDE,E/W\n"
    + each("{t:%Y/%m/%d,%H:%M:%S},{lat},S,{lon},W\n").replace("-", ""),
    "accelerometer": "utc,lat,lon,x,y,z\n" + each("{z},{lat},{lon},0.3,-0.2,9.8\n"),
    "a count of epochs": "epoch,time,lat,lon\n" + each("{t.second},{z},{lat},{lon}\n"),
    "uptime beside utc": "epoch_ms,utc,lat,lon\n" + each("{t.second}000,{z},{lat},{lon}\n"),
    "digits beside a stamp": "utc_time,timestamp,lat,lon\n" + each("{t:%H%M%S}.00,{z},{lat},{lon}\n"),
    "a clock beside a stamp": "time,datetime,lat,lon\n" + each("11:00:{t:%S},{z},{lat},{lon}\n"),
    "local time beside a count": "time,timestamp_ms,lat,lon\n" + each("{t:%F} 11:00:{t:%S},{s}000,{lat},{lon}\n"),
    "gps time beside utc": "gps_time,datetime,lat,lon\n" + each("14339{t:%M%S}0,{t:%F %T},{lat},{lon}\n"),
    "digits without their zeros": "date,time,lat,lon\n" + each("{t:%F,%H%M%S},{lat},{lon}\n").replace(",00000", ","),
    "u-blox's accuracy": "utc,lat,lon,hAcc\n" + each("{z},{lat},{lon},1500\n"),
    "accuracy in millimetres": "utc,lat,lon,hAcc_mm\n" + each("{z},{lat},{lon},1500\n"),
    "accuracy in another unit": "utc,lat,lon,accuracy_km\n" + each("{z},{lat},{lon},0.004\n"),
    "headings that repeat": "utc,lat,lon,source,alt,source\n" + each("{z},{lat},{lon},gps,400,barometer\n"),
    "a fix that is not filled in": "utc,lat,lon,fix\n" + each("{z},{lat},{lon},0\n"),
    "places that were typed": "utc,lat,lon,source\n" + each("{z},{lat},{lon},manual\n"),
    "notes of two lines": "utc,lat,lon,note\n" + each('{z},{lat},{lon},"left,\nright, left, on"\n'),
    "gpsd's reports as a table": "class,time,lat,lon\n" + each('"TPV",{z},{lat},{lon}\n'),
    "nmea after a reply": "<OK\r\n[COM1]" + sentences(RMC),
    "nmea after binary": "#A" + "\0\1" * 200 + sentences(RMC),
    "nmea among gpsd's reports": '{"class":"TPV","mode":1}\n' + sentences(RMC),
    "nmea with a stale zda": sentences("GPZDA,{at},29,10,2005,,", GNS, RMC),
    "nmea in a gpx": gpx(extra="<desc>$GPGLL,3300.0,S,07000.0,W,235959.00,A,A\n</desc>"),
    "zipped on a mac": zipped(**{"a_gpx": gpx(), "MACOSX/.-a_gpx": b"\0\5\x16\7" + bytes(101)}),
    "an escaped zone": gpx().replace("Z<", "&#43;00:00<"),
    "times with no colons": re.sub(r"(\d\d):(\d\d):", r"\1\2", gpx()),
    "web mercator": "utc,x,y,lat,lon\n" + each("{z},-7859156,-4015382,{lat},{lon}\n"),
}


def parsed(data):
    return parse_log(data if isinstance(data, bytes) else data.encode(), "log")


def assert_is(fixes, way=WAY):
    assert fixes.degrees and fixes.dated
    assert fixes.times_s == pytest.approx([t.timestamp() for t, _, _ in way], abs=1e-3, rel=0)
    assert fixes.points == pytest.approx(np.array([place for _, *place in way]), abs=1e-6)


@pytest.mark.parametrize("kind", LOGS)
def test_each_kind_gives_the_way(kind):
    assert_is(parsed(LOGS[kind]))


@pytest.mark.parametrize(
    ("form", "ahead_h"),
    [
        ("%Y/%m/%d %H:%M:%S+00", 0),
        ("%Y-%m-%d %H:%M:%S,000 UTC", 0),
        ("%Y-%m-%dT%H:%M:%S.000-03:30", -3.5),
        ("%Y-%m-%d %H:%M:%S GMT+2", 2),
        ("%Y%m%dT%H%M%SZ", 0),
        ("%Y%m%d%H%M%S", 0),
        ("%d.%m.%Y %H:%M:%S", 0),
        ("%d/%m/%Y %H:%M:%S", 0),
        ("%m/%d/%y %I:%M:%S %p", 0),
        ("%d-%b-%Y %H:%M:%S", 0),
        ("%a, %d %b %Y %H:%M:%S +0100", 1),
        ("%B %d, %Y %H:%M:%S", 0),
    ],
)
def test_times_are_read_however_they_are_written(form, ahead_h):
    rows = (f'"{t + timedelta(hours=ahead_h):{form}}",{lat},{lon}\n' for t, lat, lon in WAY)
    assert_is(parsed("time,lat,lon\n" + "".join(rows)))


def test_times_of_day_run_on_through_midnight():
    fixes = parsed("time,lat,lon\n" + each("{t:%H:%M:%S},{lat},{lon}\n"))
    assert (fixes.dated, (fixes.times_s - 86_395).tolist()) == (False, list(range(10)))


def test_digits_are_a_time_of_day_only_if_they_skip_from_59_to_00():
    fixes = parsed("utc_time,lat,lon\n" + each("{t:%H%M%S}.00,{lat},{lon}\n"))
    assert (fixes.dated, (fixes.times_s - 86_395).tolist()) == (False, list(range(10)))
    for column in ("time", "time_s"):
        rows = (f"2025-06-14,{101_555 + at},{lat},{lon}\n" for at, (_, lat, lon) in enumerate(WAY))
        assert parsed(f"date,{column},lat,lon\n" + "".join(rows)).times_s.tolist() == list(range(101_555, 101_565))


@pytest.mark.parametrize("per_s", [1, 1000])
def test_a_plain_time_is_the_sources_own_if_it_counts_seconds(per_s):
    rows = (f"{at * per_s},{t.timestamp()},{lat},{lon}\n" for at, (t, lat, lon) in enumerate(WAY))
    assert parsed("time,unix_s,lat,lon\n" + "".join(rows)).times_s[0] == (0 if per_s == 1 else START.timestamp())


@pytest.mark.parametrize(("heading", "cell"), [("Accuracy (ft)", 10), ("hAcc_mm", 3048), ("eph", 3.048)])
def test_an_accuracy_is_read_in_its_unit(heading, cell):
    fixes = parsed(f"utc,lat,lon,{heading}\n" + each("{z},{lat},{lon}," + f"{cell}\n"))
    assert fixes.accuracies_m == pytest.approx(3.048)


def with_line(text, line, at=5):
    """In place of the line of the fifth fix."""
    lines = text.splitlines(keepends=True)
    (found,) = (number for number, old in enumerate(lines) if str(WAY[at - 1][1]) in old or "3354.02400" in old)
    return "".join([*lines[:found], line.format(z=f"{WAY[at - 1][0]:{ISO}}") + "\n", *lines[found + 1 :]])


TABLE = "utc,lat,lon,accuracy,provider\n" + each("{z},{lat},{lon},4,gps\n")


@pytest.mark.parametrize(
    ("log", "line", "told"),
    [
        (gpx(), '<trkpt lat="-33.9\0\0\0<<ime>{z}</time></trkpt>', "1 point(s) left out"),
        (gpx(), '<trkpt lat="-33.9" lon="-70.6"><time>2025-06-1', "1 point(s) left out"),
        (gpx(), '<trkpt lat="-33.9x" lon="-70.6"><time>{z}</time></trkpt>', "not a latitude"),
        (gpx(), '<trkpt lat="-33" lon="-70"><time>{z}</time><src>network</src></trkpt>', "from a network"),
        (
            gpx(),
            '<trkpt lat="1" lon="1"><time>{z}</time><extensions><a:accuracy>900</a:accuracy></extensions></trkpt>',
            "worse",
        ),
        (LOGS["kml in turns"], "<gx:coo", "1 point(s) left out"),
        (TCX, "<Trackpoint><Time>{z}</Time><Position><LatitudeDegrees>-33", "1 point(s) left out"),
        (TABLE, "{z},NaN,NaN,4,gps", "1 row(s) have no fix"),
        (TABLE, "NaN,-33,-70,4,gps", "line 6"),
        (TABLE, '{z},"-33,-70,4,gps', ""),
        (TABLE, "{z},-33,-7{z},-33,-70,4,gps", "line 6"),
        (TABLE, "utc,lat,lon,accuracy,provider", "line 6"),
        (TABLE, "{z},-33,-70,1200,gps", "worse than 100 m"),
        (TABLE, "{z},-33,-70,20,network", "from a network"),
        (TABLE.replace("provider", "valid"), "{z},-33,-70,4,V", "1 row(s) have no fix"),
        (LOGS["no checksums"], "$GPRMC,235959.00,A,3354.02400,S,070", "1 spoilt"),
        (sentences(ZDA, GNS, checksums=False), "$GNGNS,235959.00,3300.0,S,07000.0,W,ENN,0,0.9,400.0,47.0,,", ""),
        (sentences(ZDA, GLL, checksums=False), "$GPGLL,3300.0,S,07000.0,W,235959.00,V,N", ""),
    ],
    ids=range(18),
)
def test_a_bad_point_costs_only_itself(log, line, told, caplog):
    caplog.set_level("INFO", "eotd")
    assert_is(parsed(with_line(log, line)), WAY[:4] + WAY[5:])
    assert told in caplog.text


def test_a_kml_track_that_is_cut_short_gives_what_is_whole():
    assert_is(parsed(KML[: KML.index(str(WAY[6][1])) + 5]), WAY[:6])


def test_local_metres_that_agree_with_the_degrees_are_kept():
    rows = (f"{at},{9.25 * at},{-11.09 * at},{lat},{lon}\n" for at, (_, lat, lon) in enumerate(WAY))
    fixes = parsed("time_s,x_m,y_m,lat,lon\n" + "".join(rows))
    assert (fixes.degrees, fixes.points[2].tolist()) == (False, [18.5, -22.18])


def ubx(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    sums = np.cumsum(list(body))
    return b"\xb5\x62" + body + bytes([sums[-1] % 256, sums.sum() % 256])


def navigation_solution(t, lat, lon):
    """UBX-NAV-PVT, with a valid time and a 3-D fix."""
    of_week_ms = int(t.timestamp() - 315_964_800 + 18) % 604_800 * 1000
    fields = (of_week_ms, *t.timetuple()[:6], 7, 20, 0, 3, 1, 0, 12, round(lon * 1e7), round(lat * 1e7))
    return ubx(b"\x01\x07", struct.pack("<IH6BIi4Bii", *fields).ljust(92, b"\0"))


UBX = b"".join(navigation_solution(*fix) for fix in WAY)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"\x0e\x10\x43\x08\0\0\0\0.FIT\xff\xfe", "is a FIT file. Convert it: gpsbabel"),
        (UBX, "UBX, with no fix in NMEA. Convert it: gpsdecode"),
        (kml("<Placemark><LineString><coordinates>1,2 3,4</coordinates></LineString></Placemark>"), "a route"),
        (KML.replace(each(WHEN, WAY[3:4]), ""), "no whole track point"),
        ("<html><p>Not found</p></html>", "no whole track point of GPX, TCX or KML"),
        (gpx(extra="<src>network</src>"), "no fix by satellites"),
        (sentences(RMC.replace(",A,", ",V,")), "10 sentence.* had no fix"),
        (zipped(workbook_xml="<a/>"), "no KML, GPX or TCX"),
        (LOGS["kmz"][:-30], "spoilt or locked zip"),
        (zipped(**{f"{at}_kml": "" for at in range(1001)}), "over 1000 logs"),
        ("utc,lat,lon\n" + each("06/07/2025 12:00:{t:%S},{lat},{lon}\n"), "line 2: .* the day or the month first"),
        ("utc,lat,lon\n" + each("{t:%Y-%m-%d %H:%M},{lat},{lon}\n"), "has no seconds"),
        ("utc,lat,lon\n" + each("{t:%Y-%m-%d %H:%M:%S} CEST,{lat},{lon}\n"), "not a time"),
        ("utc,lat,lon\n" + each("45822.5000{t:%S},{lat},{lon}\n"), "count of days"),
        ("time,time,lat,lon\n" + each("{z},{z},{lat},{lon}\n"), "two columns of time"),
        ("utc,lat,lon,fix\n" + each("{z},48,11,0\n"), "the receiver had no fix"),
        ("when,lat,lon\n1,2,3\n", "needs the columns time_s or utc, and x_m,y_m or lat,lon"),
    ],
    ids=range(17),
)
def test_what_cannot_be_read_is_named(data, words):
    with pytest.raises(InputError, match=words):
        parsed(data)


def test_a_kmz_is_held_to_the_limit_as_it_unpacks(monkeypatch):
    monkeypatch.setattr(limits, "MAX_TABLE_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        parsed(zipped(a_kml=KML.ljust(600_000), b_kml=KML.ljust(600_000)))


def test_ubx_is_read_once_converted_as_advised():
    need_peer(shutil.which("gpsdecode"), "gpsdecode")
    converted = subprocess.run(["gpsdecode"], input=UBX, capture_output=True, check=True, timeout=60).stdout
    first = min(json.loads(line)["time"] for line in converted.splitlines() if b'"TPV"' in line)
    way = [fix for fix in WAY if f"{fix[0]:%Y-%m-%dT%H:%M:%S}.000Z" >= first]  # it takes a fix to find the cycle
    assert len(way) >= 8
    assert_is(parsed(converted), way)
