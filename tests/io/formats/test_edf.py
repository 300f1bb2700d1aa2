import numpy as np
import pytest

from rtsource.core.errors import DataError
from rtsource.core.events import Marker
from rtsource.core.header import Overrides
from rtsource.store.opening import read_recording
from tests.io.sources import edf_bytes, eeg_uv, said

COUNTS = np.round(eeg_uv(2, 4, 128)).T
EEG = [("EEG O1-REF", "uV", COUNTS[0]), ("EEG O2-REF", "uV", COUNTS[1])]


def opened(tmp_path, content, overrides=None):
    (tmp_path / "a.edf").write_bytes(content)
    return read_recording(tmp_path / "a.edf", overrides)


def test_an_old_emotiv_export_opens_despite_its_version_field_and_its_extra_signals(tmp_path):
    extras = ["COUNTER", "INTERPOLATED", "RAW_CQ", "GYROX", "MARKER", "CQ_O1", "CQ_O2", "SYNC"]
    signals = [*EEG, *((label, "uV", COUNTS[0]) for label in extras)]
    content = edf_bytes(signals, 4, version="26.03.12").replace(b"uV  ", b"uV\0\0")
    recording = opened(tmp_path, content)
    assert recording.signal.channels == ("O1", "O2")
    np.testing.assert_allclose(recording.volts(), COUNTS.T * 1e-6)


def test_millivolts_stated_on_microvolt_data_are_refused_until_corrected(tmp_path):
    content = edf_bytes([(label, "mV", x) for label, _, x in EEG], 4)
    with pytest.raises(DataError, match="`unit=uV`"):
        opened(tmp_path, content)
    volts = opened(tmp_path, content, Overrides(unit="uV")).volts()
    np.testing.assert_allclose(volts, COUNTS.T * 1e-6)


def test_a_faster_signal_does_not_change_the_rate_of_the_eeg(tmp_path):
    recording = opened(tmp_path, edf_bytes([("Mic", "uV", np.arange(4096)), *EEG], 4))
    assert (recording.sfreq, recording.signal.channels) == (128, ("O1", "O2"))
    assert np.array_equal(recording.read(130, 133).T, [[1040, 1048, 1056], *COUNTS[:, 130:133]])


def test_a_discontinuous_file_has_a_break_and_later_markers_stay_on_their_samples(tmp_path):
    lists = ["+0.25\x14\x14", "+1.25\x14\x14", "+60\x14\x14\0+60.5\x151\x14é\x14", "+61\x14\x14"]
    recording = opened(tmp_path, edf_bytes(EEG, 4, annotations=lists))
    assert (recording.breaks, recording.markers) == ((256,), (Marker(2.5, "é", 1.0),))


def test_a_cut_file_gives_its_whole_records_and_says_so(tmp_path):
    recording = opened(tmp_path, edf_bytes(EEG, 4)[:-100])
    np.testing.assert_allclose(recording.volts(), COUNTS.T[:384] * 1e-6)
    assert "states 4 s, and the 3 s" in said(recording.channel_map, "warning")


def test_a_file_that_was_never_closed_is_read_to_its_end(tmp_path):
    content = edf_bytes(EEG, 4)
    assert opened(tmp_path, content[:236] + b"-1      " + content[244:]).n_samples == 512


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", edf_bytes(EEG, 4)[:800]])
def test_a_failed_download_is_refused(tmp_path, content):
    with pytest.raises(DataError, match=r"empty|not an EDF|no samples"):
        opened(tmp_path, content)


def test_records_past_a_stale_count_are_read(tmp_path):
    whole = edf_bytes([("O1", "uV", np.random.default_rng(0).normal(0, 15, 512))], 4)
    (tmp_path / "a.edf").write_bytes(whole[:236] + b"1".ljust(8) + whole[244:])
    recording = read_recording(tmp_path / "a.edf")
    assert recording.n_samples == 512
    assert "states 1 s, and the 4 s" in said(recording.channel_map, "warning")
