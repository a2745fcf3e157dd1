"""No message in the window names a flag or a command."""

from contextlib import closing

import msgspec
import pytest

from gui.dialogs.clocks import CalibrateDialog, ReferenceDialog
from gui.dialogs.masts import MastsDialog
from gui.dialogs.source import RadioDialog, RecordingDialog
from gui.dialogs.surveys import GnssDialog
from gui.launch import Launch, arguments
from gui.mast_list import MastList
from gui.tasks import CommandTask
from gui.wording import ENTRIES, FIELDS, WORDS, in_window_terms, menu_path
from receiver.advice import reason_message
from receiver.errors import InputError
from receiver.iq.options import SourceOptions
from receiver.message import Message, Option, on_command_line
from receiver.network.rtd import NO_RTD_REASON
from receiver.network.station_files import read_network
from receiver.network.station_list import ListOptions
from receiver.network.stations import Network
from receiver.options import SOURCE
from receiver.output.messages import Status, Update
from tests.helpers import CAPTURES, PAPER, wait_until
from tests.prose import references

# These are checks on flags that the window never gives, or gives only rightly.
NEVER_MET = {"--start", "--period", "--nmea", "--paper-stations", "--exclude", "--method", "--listen", "--deep"}
NEVER_MET |= {"--remove-drive", "--force", "--out", "--json", "--csv"}


def test_every_reference_has_the_windows_words(window):
    assert references("Option") - NEVER_MET <= FIELDS.keys() | WORDS.keys()
    assert references("Command") <= ENTRIES.keys()
    menus = {action.text().replace("&", ""): action.menu() for action in window.menuBar().actions()}
    for entry in references("Menu") | set(ENTRIES.values()) | {entry for _, entry in FIELDS.values()}:
        assert window.menus.actions[entry] in menus[menu_path(entry).split()[0]].actions()


def test_each_field_is_where_it_is_said_to_be(window):
    launch, none, streets = Launch(capture=PAPER), Network(()), window.streets
    dialogs = {
        "Options": [RecordingDialog(window, launch), RadioDialog(window, launch, print)],
        "Masts": [MastsDialog(window, launch, MastList(None, [], None), streets)],
        "Calibrate": [CalibrateDialog(window, launch, none, streets, print)],
        "Reference receiver": [ReferenceDialog(window, launch, none, streets)],
        "GNSS": [GnssDialog(window, launch)],
    }
    for label, entry in FIELDS.values():
        assert any(label in dialog.fields | dialog.choices | dialog.ticks for dialog in dialogs[entry])


def test_the_dialogs_give_back_every_option_and_pass_it_on(window):
    shared = {"sample_rate_hz": 2.4e6, "centre_hz": 806e6, "offset_hz": -1e5, "conjugate": True}
    lists = ListOptions(encoding="cp1251", origin="48,11")
    recording = Launch(capture=PAPER, source=SourceOptions(**shared, datatype="cu8", channel=0), lists=lists)
    radio = Launch(radio="rtlsdr:0", source=SourceOptions(**shared, gain_db=0.0, antenna="RX2", bias_tee=True))
    assert RecordingDialog(window, recording).chosen() == recording
    assert RadioDialog(window, radio, print).chosen() == radio
    assert RecordingDialog(window, Launch(capture=PAPER)).chosen() == Launch(capture=PAPER)
    given = recording.source_flags() | radio.source_flags()
    assert {option.flag for option in SOURCE} | {"--encoding", "--origin"} <= given.keys()


def test_a_childs_error_names_the_field_and_leaves_a_files_name_alone(tmp_path):
    (path := tmp_path / "see `eotd-rx scan` --gain .cf32").write_bytes(bytes(800))
    with closing(CommandTask(arguments("info", str(path), {}))) as task:
        wait_until(lambda: not task.running())
        with pytest.raises(InputError) as caught:
            task.result()
    assert caught.value.option == "sample_rate_hz"
    words = f"{path} does not say its sample rate: give \u201cSample rate\u201d, such as 2.4M"
    assert in_window_terms(caught.value.message) == f"{words} (File \u25b8 Options)"
    assert in_window_terms(caught.value.message, at_hand=frozenset(["Sample rate"])) == words


def test_a_running_receivers_warning_names_the_field(window):
    warning = Message("--gain.wav is odd (see ", Option("--channel"), ")", on_command_line(" or --help"))
    sent = Update(Status("--gain.wav", 1, "joint", 1.0, warning=str(warning), warning_parts=warning.parts))
    window.model.add(msgspec.json.decode(msgspec.json.encode(sent), type=Update))
    window.tick()
    assert window.headline.news.text().startswith("--gain.wav is odd (see \u201cChannel\u201d)  (Esc")


def test_a_reasons_advice_is_in_the_windows_terms():
    assert in_window_terms(reason_message(NO_RTD_REASON)).endswith(
        "with Network \u25b8 Calibrate, or use Network \u25b8 Reference receiver for a second receiver"
    )
    assert in_window_terms(reason_message("--signal is late")) == "--signal is late"


def test_editing_keeps_a_list_but_for_the_measured_rtd_of_a_moved_mast(tmp_path):
    assert MastList(listed := read_network(CAPTURES / "umts.stations.csv"), [], None).network() == listed
    (tmp_path / "s.csv").write_text("id,x_m,y_m,code,rtd_s,rtd_sigma_s\nA,0,0,1,1e-3,1e-9\nB,9,9,2,2e-3,1e-9\n")
    masts = MastList(read_network(tmp_path / "s.csv"), [], "lte")
    masts.move(masts.masts[0], ("5", "6"))
    assert [(s.x_m, s.rtd_s) for s in masts.network().stations] == [(5, None), (9, 2e-3)]
