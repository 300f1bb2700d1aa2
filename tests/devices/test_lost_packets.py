"""Every loss is one gap in the right place, and every copy is left out, by each way in."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from brainflow import BoardShim

from rtsource.core.event_catalogue import CopiesLeftOut, Gap, WrongRate
from rtsource.core.header import Overrides
from rtsource.devices.board import Board, boards
from rtsource.engine.input.device import DeviceConnection
from rtsource.engine.input.intake import Chunk, Intake, Pull
from rtsource.engine.input.probe import has_seen_enough, judge_timing
from rtsource.io.channels.mapping import map_channels
from rtsource.store.opening import read_recording
from tests.io.sources import edf_bytes, header, said, xdf_header, xdf_samples
from tests.packets import KINDS, Kind, send

SITES = ("C3", "C4", "O1", "O2")
each_kind = pytest.mark.parametrize("name", KINDS)
each_draw = pytest.mark.parametrize(("seed", "loss"), [(0, 0.0), (1, 0.2), (2, 0.03), (3, 0.2)])


def take_in(pulls, stream_header, stated_counter=None):
    """Do as a session does. Return the EEG, the samples after gaps, the events and the problems."""
    n_probed = next(
        (
            n
            for n in range(1, len(pulls))
            if has_seen_enough(pulls[:n], stream_header.sfreq, pulls[n - 1].arrival)
        ),
        len(pulls),
    )
    first_rows = np.concatenate([pull.rows for pull in pulls[:n_probed]])
    channel_map = map_channels(stream_header, first_rows=first_rows)
    timing, problems = judge_timing(
        pulls[:n_probed], channel_map, rate_was_given=False, stated_counter=stated_counter
    )
    intake = Intake(stream_header.sfreq, timing)
    items = [item for pull in pulls for item in intake.take(pull)]
    eeg, gaps, events = [], [], []
    for item in [*items, *intake.settle()]:
        if isinstance(item, Chunk):
            eeg.extend(item.rows[:, channel_map.columns("eeg")[:4]])
        elif isinstance(item, Gap):
            gaps.append(len(eeg))
        else:
            events.append(item)
    return np.array(eeg), gaps, events, problems


def stream(received, sfreq):
    """Return the pulls and the header of an LSL stream that has the counter, every 40 ms."""
    rows = np.column_stack([received.counts, received.eeg])
    cuts = np.flatnonzero(np.diff(received.stamps // 0.04)) + 1
    pieces = zip(np.split(rows, cuts), np.split(received.stamps, cuts), strict=True)
    pulls = [Pull(part, stamps, stamps[-1] + 0.001) for part, stamps in pieces]
    return pulls, header(("Counter", *SITES), sfreq=sfreq)


def assert_true_to(received, eeg, gaps):
    np.testing.assert_allclose(eeg, received.true_eeg, atol=1e-4)
    assert list(gaps) == received.gaps


def play(name, folder):
    kind = KINDS[name]
    received = send(kind, seed=len(name), seconds=4, loss=0.05, repeats=0.04, bursts=0.02)

    rows = BoardShim.get_board_descr(boards()[kind.device])
    table = np.zeros((len(received.counts), rows["num_rows"]))
    table[:, rows["package_num_channel"]] = received.counts
    table[:, rows["timestamp_channel"]] = received.stamps
    table[:, rows["eeg_channels"][:4]] = received.eeg
    np.savetxt(folder / f"{name}.csv", table, fmt="%.6f", delimiter="\t")
    # With the file's own stamps, a busy test machine cannot change the result.
    board = Board(f"playback:{kind.device}", str(folder / f"{name}.csv"), ["old_timestamps"])
    return received, board


def drain(received, board):
    pulls = []
    deadline = time.monotonic() + 60
    with closing(DeviceConnection(board, is_open=True)) as connection:
        while sum(len(pull.stamps) for pull in pulls) < len(received.counts):
            assert time.monotonic() < deadline
            time.sleep(0.04)
            pull = connection.pull(0.03)
            if isinstance(pull, Pull):
                pulls.append(pull._replace(arrival=pull.stamps[-1] + 0.001, correction=0.0))
    return pulls


def test_through_the_playback_board(tmp_path):
    played = [play(name, tmp_path) for name in KINDS]
    for _, board in played:
        board.open()
    with ThreadPoolExecutor(len(played)) as pool:
        all_pulls = list(pool.map(lambda each: drain(*each), played))
    for (received, board), pulls in zip(played, all_pulls, strict=True):
        eeg, gaps, _, problems = take_in(pulls, board.header, board.counter)
        assert received.gaps
        assert_true_to(received, eeg, gaps)
        assert problems == []


@each_kind
@each_draw
def test_through_a_stream_whose_counter_has_to_be_learned(name, seed, loss):
    received = send(KINDS[name], seed, loss=loss, bursts=0.01 * (name != "unicorn"))
    eeg, gaps, events, problems = take_in(*stream(received, KINDS[name].sfreq))
    assert_true_to(received, eeg, gaps)
    assert problems == []
    has_copies = len(received.eeg) > len(received.true_eeg)
    assert any(isinstance(event, CopiesLeftOut) for event in events) == has_copies


def saved_as_text(received, path, top=""):
    table = np.column_stack([received.counts, received.eeg, received.stamps])
    headings = f"{top}Sample Index,{','.join(SITES)},Timestamp"
    np.savetxt(path, table, fmt="%.5f", delimiter=",", header=headings, comments="")
    return path


@each_kind
@each_draw
def test_through_a_text_file_that_states_no_rate(tmp_path, name, seed, loss):
    received = send(KINDS[name], seed, seconds=12, loss=loss, bursts=0.002)
    path = saved_as_text(received, tmp_path / "a.csv")
    recording = read_recording(path, Overrides(unit="uV"))
    assert_true_to(received, recording.volts() * 1e6, recording.breaks)
    assert recording.sfreq == KINDS[name].sfreq
    assert "sfreq=" not in said(recording.channel_map, "warning")


@each_kind
def test_through_xdf_with_its_markers_on_their_samples(tmp_path, name):
    kind = KINDS[name]
    received = send(kind, seed=1, bursts=0)
    rows = np.column_stack([received.counts, received.eeg]).astype("<f4")
    sample = np.flatnonzero((received.eeg == received.true_eeg[500]).all(axis=1))[0]
    chunks = [
        b"XDF:" + xdf_header(1, "amp", "EEG", kind.sfreq, "float32", ("Counter", *SITES)),
        xdf_header(2, "cues", "Markers", 0, "string", ["marker"]),
        xdf_samples(1, received.stamps, rows),
        xdf_samples(2, [received.stamps[sample]], ["go"]),
    ]
    (tmp_path / "a.xdf").write_bytes(b"".join(chunks))
    recording = read_recording(tmp_path / "a.xdf")
    assert_true_to(received, recording.volts() * 1e6, recording.breaks)
    [marker] = recording.markers
    assert marker.onset_s * kind.sfreq == pytest.approx(500, abs=kind.cycle[1][1] + 1)


def test_through_edf_with_its_markers_on_their_samples(tmp_path):
    counts = np.delete(np.arange(1003) % 128, [300, 301, 302])
    eeg = np.random.default_rng(0).normal(0, 30, (2, 1000)).round()
    doubled = np.r_[0:100, 50:100, 100:950]
    signals = [
        ("COUNTER", "", counts[doubled]),
        ("O1", "uV", eeg[0, doubled]),
        ("O2", "uV", eeg[1, doubled]),
    ]
    notes = ["+0\x14\x14\0", "+1\x14\x14\0", "+2\x14\x14\0+2.2\x14go\x14\0", "+3\x14\x14\0"]
    (tmp_path / "a.edf").write_bytes(edf_bytes(signals, 4, annotations=notes))
    recording = read_recording(tmp_path / "a.edf")
    np.testing.assert_allclose(recording.volts() * 1e6, eeg[:, :950].T)
    assert recording.breaks == (300,)
    assert [(round(m.onset_s * 250), m.label) for m in recording.markers] == [(500, "go")]


def test_brainflows_own_file_gives_its_rate_and_a_loss_of_a_whole_round(tmp_path):
    received = send(KINDS["cyton"], seed=0, seconds=12, loss=0, repeats=0, n_channels=8)
    table = np.zeros((len(received.counts), 24))
    table[:, 0], table[:, 1:9], table[:, 22] = received.counts, received.eeg, received.stamps
    np.savetxt(tmp_path / "a.csv", np.delete(table, np.r_[300:303, 600:856], axis=0), fmt="%.6f")
    recording = read_recording(tmp_path / "a.csv")
    assert (recording.sfreq, recording.breaks) == (250, (300, 597))
    assert len(recording.signal.channels) == 8


def test_a_misstated_rate_is_still_told_under_loss(tmp_path):
    received = send(KINDS["ganglion"], seed=0, seconds=12, loss=0.2)
    recording = read_recording(saved_as_text(received, tmp_path / "a.csv", "# fs = 250\n"))
    assert "`sfreq=200" in said(recording.channel_map, "warning").replace("199.9", "200")


@pytest.mark.parametrize("name", ["cyton", "ganglion", "muse"])
def test_samples_that_each_arrive_twice_are_halved_from_the_start(name):
    kind = KINDS[name]
    once = send(kind, seed=0, loss=0, repeats=0, bursts=0)
    twice = np.repeat(np.arange(len(once.counts)), 2)
    doubled = type(once)(once.counts[twice], once.stamps[twice], once.eeg[twice], once.eeg, [])
    eeg, gaps, _, problems = take_in(*stream(doubled, kind.sfreq))
    assert (gaps, problems) == ([], [])
    # Within a packet, copies cannot be told from equal samples until one packet has overflowed.
    assert len(eeg) - len(once.eeg) <= kind.cycle[0][1] // 2
    np.testing.assert_array_equal(eeg[-1000:], once.eeg[-1000:])


@pytest.mark.parametrize("name", ["cyton", "muse"])
def test_a_flat_signal_is_no_copy(name):
    received = send(KINDS[name], seed=0, loss=0, repeats=0)
    received.eeg[:] = received.true_eeg[:] = 187_500
    eeg, gaps, _, _ = take_in(*stream(received, KINDS[name].sfreq))
    assert_true_to(received, eeg, gaps)


def test_a_counter_that_wraps_at_an_unusual_number_shows_no_false_gap():
    kind = Kind("", 128, tuple((count, 1) for count in range(129)))
    received = send(kind, seed=0, loss=0.01, repeats=0, bursts=0)
    eeg, gaps, _, _ = take_in(*stream(received, kind.sfreq))
    assert_true_to(received, eeg, gaps)


def test_a_loss_of_exactly_one_round_shows_in_the_stamps():
    whole = send(KINDS["cyton"], seed=0, loss=0, repeats=0, bursts=0)
    kept = np.r_[0:600, 856:1500]
    received = type(whole)(whole.counts[kept], whole.stamps[kept], whole.eeg[kept], None, None)
    assert take_in(*stream(received, 250))[1] == [600]


def test_a_counter_that_skips_while_every_sample_arrives_is_not_believed():
    received = send(KINDS["explore"], seed=0, loss=0, repeats=0, bursts=0)
    packets = np.arange(len(received.counts)) // 16
    received.counts[:] = (packets + packets // 2) % 256
    assert take_in(*stream(received, 250))[1] == []


def test_loss_without_a_counter_is_never_blamed_on_the_rate():
    received = send(KINDS["muse"], seed=0, seconds=25, loss=0.04, repeats=0, bursts=0)
    received.counts[:] = 0
    [alarm] = [e for e in take_in(*stream(received, 256))[2] if isinstance(e, WrongRate)]
    assert "lost" in alarm.text
    assert "sfreq=" not in alarm.text


def test_a_float32_counter_past_its_whole_numbers_shows_only_true_gaps():
    samples = np.delete(np.arange(2**24 - 5000, 2**24 + 1500), slice(5700, 5710))
    rng = np.random.default_rng(0)
    rows = np.column_stack([samples, rng.normal(0, 15, (len(samples), 4))]).astype(np.float32)
    stamps = samples / 5000 + rng.uniform(0, 1e-3, len(samples))
    pulls = [
        Pull(rows[n : n + 110], stamps[n : n + 110], stamps[n + 109])
        for n in range(0, len(rows), 110)
    ]
    assert take_in(pulls, header(("Counter", *SITES), sfreq=5000))[1] == [5700]
