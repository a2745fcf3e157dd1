import gzip

import pymap3d
import pytest

from receiver.air import air_interface
from receiver.errors import InputError
from receiver.message import Option
from receiver.network.geodesy import parse_place
from receiver.network.station_files import format_network, parse_network, read_network
from receiver.network.station_list import ListOptions, StationList
from receiver.network.stations import Station
from receiver.support.text import decode

CLEAN = "id,x_m,y_m,code,rtd_s\nSüd,-1500.5,0,1,1.5e-06\nBS2,2000,12.25,2,0\n"
EXPECTED = (Station("Süd", -1500.5, 0, code=1, rtd_s=1.5e-6), Station("BS2", 2000, 12.25, code=2, rtd_s=0))
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def parse(data, encoding=None):
    return parse_network(
        decode(data if isinstance(data, bytes) else data.encode(), "list.csv", encoding), air_interface("umts")
    )


VARIANTS = {
    **{codec: CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "grouped": GERMAN.replace("1500", "1.500").replace("2000", "2.000"),
    "quoted groups": CLEAN.replace("2000", '"2,000"').replace("-1500.5", "\u22121 500.5"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",", "    "),
    "headings": CLEAN.replace("id,x_m,y_m,code,rtd_s", "Name,X,Y (m),CODE,RTD [s]"),
    "title": "sep=;\nMasts, as of May\n\n" + GERMAN,
    "blank rows": CLEAN.replace("\n", "\n,,,,\n\n") + "# a note, with a comma\n",
    "extra columns": "".join(f"note,{line},\n" for line in CLEAN.splitlines()),
    "stray byte": CLEAN.encode() + "# äöü ".encode() + b"\xff",
    "decomposed": CLEAN.replace("ü", "u\u0308"),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_list_reads_the_same_however_it_was_saved(name):
    assert parse(VARIANTS[name]).stations == EXPECTED


@pytest.mark.parametrize(("last", "count"), [("Total,30,45", 2), ("Total,30,46", 3), ("C,30,45", 3)])
def test_only_a_row_of_sums_called_so_is_no_station(last, count):
    assert len(parse(f"id,x_m,y_m,code\nA,10,20,1\nB,20,25,2\n{last},3\n").stations) == count


@pytest.mark.parametrize(("delimiter", "warnings"), [(";", 1), (",", 0)])
def test_a_point_that_may_group_thousands_is_named(caplog, delimiter, warnings):
    network = parse("id,x_m,y_m,code\nA,2.000,0,1\nB,0,1.500,2\n".replace(",", delimiter))
    assert network.stations[0].x_m == 2
    assert caplog.text.count("line 2: x_m '2.000' is read as 2 m") == len(caplog.records) == warnings


def test_an_unknown_code_page_is_named_not_guessed():
    data = CLEAN.replace("Süd", "Вышка").encode("cp1251")
    with pytest.raises(InputError, match=r"list.csv, line 2: .* unknown code page"):
        parse(data)
    assert parse(data, "cp1251").stations[0].id == "Вышка"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("id,x_m,code\na,1,1", "no column y_m on line 1"),
        ("id,x,y,code\n", "no stations"),
        ("id,x,y,code\na,1,nan,1", "line 2: y_m 'nan' is not a number"),
        ("id,x,y,code\na,1,,1", "line 2: y_m has no value"),
        ("id,x,y,code\na,1,5,2,5,1", "line 2: 6 values under 4 headings"),
        ("id\tx\ty\tcode\na\t1,500\t2\t1", "line 2: x_m '1,500' is ambiguous"),
        ("id,x,y,code\na,1,2,1.5", "code 1.5 is out of range"),
        ("id,x,y,code\na,1,2,7\nb,3,4,7", "line 3: duplicate code 7, already on line 2"),
        ("id,x,x,y,code\na,1,2,3,4", "two columns are called x"),
        ("id,x,y,code,RTD (us)\na,1,2,3,4", r"convert 'RTD \(us\)' to rtd_s"),
        ("id,lat,lon,code\na,95,2,1", "lat '95' is outside"),
        ("id,x,y,code\n" + "".join(f"s{n},{n},0,{n}\n" for n in range(65)), "65 stations, over the limit of 64"),
    ],
)
def test_a_bad_list_names_its_fault(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)


def test_names_stay_text_in_a_spreadsheet_and_read_back():
    network = parse('id,x,y,code\n=SUM(A1),0,0,1\n-north,1,1,2\n"a,""b""",2,2,3\n基站,3,3,4')
    text = format_network(network)
    assert [line[:4] for line in text.splitlines()[1:3]] == ["'=SU", "'-no"]
    assert parse(text) == network


def test_stations_on_the_globe():
    network = parse("id,Latitude,Longitude,alt,code\na,48.1,11.5,560,1\nb,48.11,11.53,540,2")
    expected = pymap3d.geodetic2enu(48.11, 11.53, 540, 48.1, 11.5, 510)
    second = network.stations[1]
    assert (second.x_m, second.y_m, second.z_m) == pytest.approx(expected)
    assert parse(format_network(network)).stations[1].x_m == pytest.approx(second.x_m, abs=1e-3)
    for text in ("48.11,11.53", "48.11N, 11.53E"):
        assert parse_place(text, Option("--at"), network) == pytest.approx(expected[:2], abs=0.05)
    assert parse_place("10m,-20m", Option("--at"), network) == (10, -20)
    with pytest.raises(InputError, match="latitude comes first"):
        parse_place("11.53,48.11", Option("--at"), network)
    with pytest.raises(InputError, match="give --origin"):
        parse_place("48N,11E", Option("--at"), parse(CLEAN))


@pytest.mark.parametrize(
    "header", ["", "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated\r\n"]
)
def test_an_export_is_narrowed_by_place_and_operator(tmp_path, caplog, header):
    rows = [f"UMTS,262,1,7,{number},{number % 512},13.4,{40 + number / 1e5:.5f},1,1,1,0,0" for number in range(50_000)]
    rows += [
        "UMTS,262,1,7,1,100,11.52,48.11,1000,5,1,0,0",
        "UMTS,262,1,7,2,100,11.501,48.1,1000,5,1,0,0",  # the same code, nearer
        "UMTS,262,1,7,3,101,11.49,48.09,1000,5,0,0,0",
        "UMTS,262,1,7,4,,11.5,48.1,1000,5,1,0,0",
        "UMTS,262,1,7,5,0,11.5,48.1,1000,5,1,0,0",
        "UMTS,262,1,7,6,0,11.5,48.1,1000,5,1,0,0",
        "UMTS,262,2,7,7,102,11.5,48.1,1000,5,1,0,0",
        "LTE,262,1,7,8,103,11.5,48.1,1000,5,1,0,0",
        "UMTS,broken",
    ]
    path = tmp_path / "262.csv.gz"
    path.write_bytes(gzip.compress((header + "\r\n".join(rows)).encode()))
    network = StationList(path, ListOptions(near="48.1,11.5", operator="262-01")).network(air_interface("umts"))
    assert [(s.id, s.code, s.position_sigma_m) for s in network.stations] == [
        ("262-01-7-2", 100, 200),
        ("262-01-7-3", 101, 10),
    ]
    assert network.stations[0].x_m == pytest.approx(74.5, abs=0.1)
    assert "estimates" in caplog.text and "1 unreadable" in caplog.text
    for options, cause in (
        ({}, "--near"),
        ({"near": "48.1,11.5"}, "262-01, 262-02"),
        ({"near": "0,0"}, "no UMTS cell"),
    ):
        with pytest.raises(InputError, match=cause):
            StationList(path, ListOptions(**options)).network(air_interface("umts"))


def test_a_folder_is_no_list(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_network(tmp_path)
