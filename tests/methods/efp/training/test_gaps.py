"""A session's gaps cost only the volumes whose history they spoil."""

from dataclasses import replace

import numpy as np
import pytest

from rtsource.core.event_catalogue import Gap
from rtsource.core.header import Header
from rtsource.methods.efp.training.gaps import gap_lengths_s
from rtsource.methods.efp.training.runs import time_scan
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.store.opening import read_recording
from tests.io.export.test_export import marker, record_session

SFREQ = 100
HEADER = Header(
    name="amp", sfreq=SFREQ, labels=("C3", "C4", "O1"), types=("EEG",) * 3, units=("uV",) * 3
)


def noise(duration_s, seed=0):
    return np.random.default_rng(seed).laplace(scale=10, size=(duration_s * SFREQ, 3))


def scan_with_a_gap(out, *, start_s, length_s, with_triggers):
    """The first channel holds the scanner's time in microvolts, so each sample tells its own."""
    stamps = np.arange(120 * SFREQ) / SFREQ
    rows = noise(120)
    rows[:, 0] = stamps
    is_kept = (stamps < start_s) | (stamps >= start_s + length_s)
    gap = Gap(
        "", duration_s=length_s, n_missing=int((~is_kept).sum()), sample=int(is_kept.argmin())
    )
    triggers = [marker(2.0 * n, "R128") for n in range(60)] if with_triggers else []
    folder = record_session(out, HEADER, rows[is_kept], stamps[is_kept], [*triggers, gap])
    eeg = read_recording(folder)
    return Scan(eeg, np.random.default_rng(0).uniform(size=60), gaps_s=gap_lengths_s(eeg))


@pytest.mark.parametrize("with_triggers", [False, True])
@pytest.mark.parametrize(
    ("start_s", "length_s"), [(41.0, 0.5), (39.75, 0.5), (41.5, 3.0), (41.5, 9.0)]
)
def test_volumes_keep_their_true_times_across_a_gap(tmp_path, start_s, length_s, with_triggers):
    scan = scan_with_a_gap(
        tmp_path, start_s=start_s, length_s=length_s, with_triggers=with_triggers
    )
    notes = []
    timed = time_scan(scan, EfpTraining(tr_s=2, clean_scanner=False), notes.append)
    true_s = 1e6 * scan.eeg.volts()[np.rint(timed.times_s * SFREQ).astype(int), 0]
    np.testing.assert_allclose(true_s, 2 * timed.volumes, atol=0.02)
    assert not ((start_s <= true_s) & (true_s < start_s + length_s + 12)).any()
    assert len(timed.volumes) >= 51 - length_s // 2 - 1
    assert any("has gaps" in note for note in notes)


def test_without_triggers_a_gap_of_unknown_length_ends_the_run(tmp_path):
    scan = scan_with_a_gap(tmp_path, start_s=41.0, length_s=0.5, with_triggers=False)
    timed = time_scan(replace(scan, gaps_s={}), EfpTraining(tr_s=2), print)
    assert timed.volumes.tolist() == list(range(21))
