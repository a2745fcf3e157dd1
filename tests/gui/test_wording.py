"""No message in the window names a flag or a command."""

import ast
import re

from gui.dialogs.clocks import CalibrateDialog, ReferenceDialog
from gui.dialogs.masts import MastsDialog
from gui.dialogs.source import RadioDialog, RecordingDialog
from gui.dialogs.surveys import GnssDialog
from gui.launch import Launch
from gui.mast_list import MastList
from gui.wording import FIELDS, in_window_terms
from receiver.network.station_files import read_network
from receiver.network.stations import Network
from tests.helpers import CAPTURES, PAPER, ROOT

# These are checks on flags that the window never gives, or gives only rightly.
NEVER_MET = {"--start", "--period", "--nmea", "--paper-stations", "--exclude", "--method", "--listen", "--deep"}


def messages():
    for path in (ROOT / "receiver").rglob("*.py"):
        if "cli" not in path.parts:
            tree = ast.parse(path.read_text())
            skipped = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}  # docstrings
            for node in ast.walk(tree):
                if isinstance(node, ast.JoinedStr) and id(node) not in skipped:
                    skipped |= set(map(id, node.values))
                    yield "".join(part.value if isinstance(part, ast.Constant) else "X" for part in node.values)
                elif isinstance(node, ast.Constant) and isinstance(node.value, str) and id(node) not in skipped:
                    yield node.value


def test_every_message_of_the_receiver_has_the_windows_words():
    texts = [text for text in messages() if re.search(r"--[a-z]|eotd-rx ", text)]
    assert len(texts) > 80
    assert [text for text in map(in_window_terms, texts) if re.search(r"--[a-z]|eotd-rx", text)] == []
    named = {flag for text in texts for flag in re.findall(r"--[a-z-]+", text)}
    assert named - FIELDS.keys() - NEVER_MET == {"--force", "--survey", "--out", "--remove-drive"}  # by phrases


def test_each_field_is_where_it_is_said_to_be(window):
    launch, none, streets = Launch(capture=PAPER), Network(()), window.streets
    dialogs = {
        "Options": [RecordingDialog(window, launch), RadioDialog(window, launch, print)],
        "Masts": [MastsDialog(window, launch, MastList(None, [], None), streets)],
        "Calibrate": [CalibrateDialog(window, launch, none, streets, print)],
        "Reference receiver": [ReferenceDialog(window, launch, none, streets)],
        "GNSS": [GnssDialog(window, launch)],
    }
    for label, place in FIELDS.values():
        entry = place.partition(" \u25b8 ")[2]
        assert entry in window.menus.actions
        assert any(label in dialog.fields | dialog.choices | dialog.ticks for dialog in dialogs[entry])


def test_a_files_name_is_left_alone():
    assert in_window_terms("a--rate.bin: give --rate, as in --rate 7.68M") == (
        "a--rate.bin: give \u201cSample rate\u201d, such as 7.68M (File \u25b8 Options)"
    )


def test_editing_keeps_a_list_but_for_the_measured_rtd_of_a_moved_mast(tmp_path):
    assert MastList(listed := read_network(CAPTURES / "umts.stations.csv"), [], None).network() == listed
    (tmp_path / "s.csv").write_text("id,x_m,y_m,code,rtd_s,rtd_sigma_s\nA,0,0,1,1e-3,1e-9\nB,9,9,2,2e-3,1e-9\n")
    masts = MastList(read_network(tmp_path / "s.csv"), [], "lte")
    masts.move(masts.masts[0], ("5", "6"))
    assert [(s.x_m, s.rtd_s) for s in masts.network().stations] == [(5, None), (9, 2e-3)]
