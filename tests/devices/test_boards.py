"""The table of boards against BrainFlow's descriptions. Only its playback board is opened."""

import sys
from contextlib import closing

import numpy as np
import pytest
from brainflow import BoardShim, BrainFlowError, BrainFlowInputParams

from rtsource.core.errors import ConfigError, StreamError
from rtsource.core.event_catalogue import StreamBack, StreamLost
from rtsource.devices.address import parse_address
from rtsource.devices.board import Board, boards
from rtsource.devices.library import brainflow
from rtsource.devices.models import MODELS
from rtsource.engine.input import device
from rtsource.engine.input.device import DeviceConnection, UnixClock
from rtsource.io.channels.mapping import map_channels
from tests.session.rig import wait_for


def board_of(name, *settings):
    return Board(name, MODELS[name].link.example, settings)


def test_the_table_has_every_board_of_brainflows_and_no_other():
    assert MODELS.keys() == boards().keys()


@pytest.mark.parametrize("name", MODELS)
def test_each_boards_columns_are_brainflows_rows(name):
    rows = BoardShim.get_board_descr(boards()[name])
    model = MODELS[name]
    board = board_of(name)
    channel_map = map_channels(board.header)
    assert len(channel_map.names) == rows["num_rows"]
    assert channel_map.sfreq == rows["sampling_rate"]
    spare_inputs = 6 if name == "galea" else 0  # X1 to X6 are EEG only if the user names them
    assert channel_map.columns("eeg") == rows["eeg_channels"][: -spare_inputs or None]
    for kind in ("eog", "emg", "ecg"):
        own = set(rows.get(f"{kind}_channels", [])) - set(rows["eeg_channels"])
        assert set(channel_map.columns(kind)) == own
    counters = [rows["package_num_channel"]] if model.has_counter else []
    assert channel_map.columns("counter") == counters
    assert rows["marker_channel"] in channel_map.columns("trigger")
    assert len(model.other_rows) <= len(rows.get("other_channels", []))
    assert {*model.link.required, *model.link.chosen_by} <= set(model.link.fields)
    assert set(model.link.fields) <= vars(BrainFlowInputParams()).keys()
    assert board.is_identified or name == "callibri_eeg"


def test_an_ant_sends_volts_and_triggers_at_the_rate_that_it_is_set_to():
    board = board_of("ant_neuro_ee_225", "sampling_rate:500")
    channel_map = map_channels(board.header)
    assert channel_map.sfreq == 500
    assert set(channel_map.to_volts[1:89]) == {1.0}
    assert channel_map.columns("trigger") == [91, 93]
    assert "16 kHz" in board_of("ant_neuro_ee_225").problems(has_labels=True)[0].text
    assert board_of("cyton_wifi", "~6").header.sfreq == 250


@pytest.mark.parametrize(
    ("name", "address", "fields"),
    [
        ("cyton", "/dev/cu.usbserial-DM01", {"serial_port": "/dev/cu.usbserial-DM01"}),
        ("unicorn", "UN-2021.05.36", {"serial_number": "UN-2021.05.36"}),
        ("muse_2_bled", "COM3, Muse-1A2B", {"serial_port": "COM3", "serial_number": "Muse-1A2B"}),
        ("cyton_wifi", "10.0.0.5:7000", {"ip_address": "10.0.0.5", "ip_port": "7000"}),
        ("cyton_wifi", "10.0.0.5", {"ip_address": "10.0.0.5", "ip_port": "6987"}),
        (
            "neuropawn_knight",
            'COM4,other_info={"gain": 6, "x": 1}',
            {"serial_port": "COM4", "other_info": '{"gain": 6, "x": 1}'},
        ),
    ],
)
def test_an_address_fills_the_fields_that_its_board_reads(name, address, fields):
    assert parse_address(address, name, MODELS[name].link) == fields


@pytest.mark.parametrize(
    ("platform", "spelling"), [("win32", "00:55:da:b0:1a:2b"), ("linux", "00:55:DA:B0:1A:2B")]
)
def test_a_bluetooth_address_is_spelt_as_the_system_reports_it(monkeypatch, platform, spelling):
    monkeypatch.setattr(sys, "platform", platform)
    fields = parse_address("00-55-Da-b0-1A-2b", "muse_2", MODELS["muse_2"].link)
    assert fields == {"mac_address": spelling}


@pytest.mark.parametrize(
    ("name", "address", "cause"),
    [
        ("unicorn", "F4:0E:11:75:76:78", "not found by a Bluetooth address.*serial number"),
        ("crown", "", "needs its name or serial number"),
        ("cyton", "", "needs its serial port"),
        ("cyton", "COM3,COM4", "serial port twice"),
        ("cyton_wifi", "10.0.0.5:99999", "1 to 65535"),
        ("muse_2", "master_board=1", "not found by a field 'master_board'"),
    ],
)
def test_an_address_that_would_choose_nothing_is_refused(name, address, cause):
    with pytest.raises(ConfigError, match=cause):
        Board(name, address)


def test_a_failure_comes_with_brainflows_own_reason(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", np.ones((10, 24)), delimiter="\t")
    with pytest.raises(ConfigError, match="should have 15 numbers"):
        Board("playback:ganglion", str(path))
    with pytest.raises(StreamError, match=r"refuses the setting.*should be between 0 and 100"):
        Board("playback:cyton", str(path), ["set_index_percentage:500"]).open()
    board = Board("playback:cyton", str(path))
    path.unlink()
    with pytest.raises(StreamError, match="BrainFlow says: failed to open file"):
        board.open()


@pytest.fixture
def room(monkeypatch):
    """Stands in for BrainFlow's driver of a Muse, with the headsets that are switched on."""

    class Driver(BoardShim):
        in_reach = []
        opened = []
        sent = []
        is_sending = False

        def __init__(self, number, parameters):
            self._wanted = parameters.serial_number

        def __del__(self):
            pass

        def prepare_session(self):
            for name in self.in_reach:
                BoardShim.log_message(0, f"identifier {name}")
            found = [name for name in self.in_reach if self._wanted in ("", name)]
            if not found:
                BoardShim.log_message(4, "Failed to find Muse Device")
                raise BrainFlowError("unable to prepare streaming session", 7)
            self.opened.append(found[0])

        def config_board(self, setting):
            self.sent.append(setting)

        def start_stream(self, n_samples):
            pass

        def get_board_data_count(self):
            return int(self.is_sending)

        def is_prepared(self):
            return False

    monkeypatch.setattr(brainflow(), "BoardShim", Driver)
    monkeypatch.setattr(device, "_SILENT_S", 0.0)
    monkeypatch.setattr(device, "_RETRY_S", 0.01)
    return Driver


def next_event(connection):
    return wait_for(lambda: connection.pull(0.01))


def test_a_headset_that_was_found_by_searching_is_the_only_one_taken_again(room):
    room.in_reach[:] = ["Muse-OURS"]
    board = Board("muse_2", None, ["p50"])
    board.open()
    room.in_reach[:] = ["Muse-THEIRS"]
    with closing(DeviceConnection(board, is_open=True)) as connection:
        assert isinstance(next_event(connection), StreamLost)
        assert "Failed to find Muse Device" in next_event(connection).text
        room.in_reach.append("Muse-OURS")
        back = next_event(connection)
    assert isinstance(back, StreamBack)
    assert (room.opened, room.sent) == (["Muse-OURS"] * 2, ["p50"] * 2)
    with closing(DeviceConnection.again("muse_2", None, **back.data)) as connection:
        assert isinstance(next_event(connection), StreamBack)
    assert (room.opened, room.sent) == (["Muse-OURS"] * 3, ["p50"] * 3)


def test_a_headset_that_is_not_known_is_never_searched_for(room):
    room.in_reach[:] = ["Muse-A", "Muse-B"]
    board = Board("muse_2", None)
    board.open()
    assert "check that it is yours" in board.problems(has_labels=False)[0].text
    with closing(DeviceConnection(board, is_open=True)) as connection:
        assert "not searched for" in next_event(connection).text
        assert connection.pull(0.1) is None
        room.is_sending = True
        assert isinstance(next_event(connection), StreamBack)
        with pytest.raises(ConfigError, match="`address="):
            DeviceConnection.again("muse_2", None, **connection.facts)
    assert room.opened == ["Muse-A"]


def test_a_coarse_unix_clock_does_not_make_stamps_run_backwards():
    rng = np.random.default_rng(0)
    now = 500.0
    set_by = 0.0

    def local():
        nonlocal now
        now += 2e-6
        return now

    clock = UnixClock(lambda: (1.7e9 + set_by + now * 1.00002) // 0.0156 * 0.0156, local)
    errors = []
    for step in range(30_000):
        now += rng.uniform(0.003, 0.006)
        if step == 20_000:
            set_by = -3600
        true_stamp = 1.7e9 + set_by + now * 1.00002
        errors.append(true_stamp + clock.correction() - now)
    assert np.abs(np.delete(errors, slice(20_000, 20_200))).max() < 0.001
