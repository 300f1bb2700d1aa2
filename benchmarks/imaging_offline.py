"""``localize`` and ``contrast`` on real EEG, beside MNE's eLORETA on the same lead field.

python benchmarks/imaging_offline.py [rest] [fists] [evoked] [--tuning]
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

import harness
import mne
import numpy as np
import people
from imaging_truth import mismatched_head

import rtsource
from rtsource.head.cortex import template_cortex
from rtsource.io.tables import write_table
from rtsource.methods.sources.inverses import METHODS

HANDS_MM = np.array([(-38, -22, 56), (38, -22, 56)])
CORTEX = template_cortex()
N_TRIALS = 60
DIPOLES_A_PERSON = 4


def peak_mm(values):
    return CORTEX.positions_mm[CORTEX.peak(values)]


def eloreta(epochs, covariance, lambda2=1 / 9):
    """Return eLORETA's three currents for each of the epochs, or for an evoked response."""
    forward = rtsource.template_forward(epochs.ch_names)
    inverse = mne.minimum_norm.make_inverse_operator(epochs.info, forward, covariance, loose=1)
    is_evoked = isinstance(epochs, mne.Evoked)
    apply = mne.minimum_norm.apply_inverse if is_evoked else mne.minimum_norm.apply_inverse_epochs
    return apply(
        epochs, inverse, lambda2, "eLORETA", **({} if is_evoked else {"return_generator": True})
    )


def rest():
    closed = people.runs("closed")
    pairs = {p: (people.read(*closed[p]), people.read(*f)) for p, f in people.runs("open").items()}
    if (harness.data_folder() / "hard").is_dir():
        pairs["S023"] = (people.read("hard/S023R02.edf"), people.read("hard/S023R01.edf"))
    for method in METHODS:
        maps = (rtsource.localize(*pair, method=method, band_hz=(8, 13)) for pair in pairs.values())
        ys = {p: round(peak_mm(each.data[:, 0])[1]) for p, each in zip(pairs, maps, strict=True)}
        harness.show(f"Eyes closed, y of {method}", ys, "< -55", max(ys.values()) < -55)
    ys = {p: round(peak_mm(rtsource.localize(*pair).data[:, 0])[1]) for p, pair in pairs.items()}
    harness.show("The same with the default band", ys)


def fists():
    misses = {}
    rows = []
    options = {"window_s": (0.5, 4), "band_hz": (8, 28)}
    for person, files in people.runs("motor").items():
        raws = [people.read(name) for name in files]
        right = rtsource.contrast(raws, ("T0", "T2"), **options).summary()["peak_mni_mm"]
        whole = people.read(*files).copy().set_eeg_reference(projection=True)
        events, codes = mne.events_from_annotations(whole, regexp="^T[02]")
        epochs = mne.Epochs(whole, events, codes, 0.5, 4, None, preload=True, proj=False)
        joined = (
            mne.concatenate_raws([mne.io.RawArray(x, whole.info) for x in epochs[c].get_data()])
            for c in ("T0", "T2")
        )
        ratio = rtsource.localize(*joined, band_hz=(8, 28), decibels=True).data[:, 0]
        epochs.filter(8, 28).decimate(2)
        levels = np.array(
            [
                np.log((s.data**2).mean(axis=1))
                for s in eloreta(epochs, mne.make_ad_hoc_cov(epochs.info))
            ]
        )
        is_rest = epochs.events[:, 2] == codes["T0"]
        rival = levels[is_rest].mean(axis=0) - levels[~is_rest].mean(axis=0)
        peaks = {"contrast": right, "--decibels": peak_mm(ratio), "eLORETA": peak_mm(rival)}
        for name, peak in peaks.items():
            misses.setdefault(name, {})[person] = np.linalg.norm(HANDS_MM - peak, axis=1).min()
        for name, raw in zip(files, raws, strict=True):
            cues = [cue for cue in raw.annotations if cue["description"] in ("T1", "T2")]
            path = harness.data_folder() / name
            rows += [(path, cue["onset"], 4, cue["description"], person) for cue in cues]
    for name, own in misses.items():
        target = ("15", np.median([*own.values()]) <= 15) if name == "contrast" else ()
        harness.show(
            f"Rest against right fist, mm from a hand area, {name}",
            people.spread(own, max, 1),
            *target,
        )
    with tempfile.TemporaryDirectory() as folder:
        write_table(
            table := Path(folder, "trials.tsv"),
            ("eeg", "onset", "duration", "cue", "subject"),
            rows,
        )
        group = rtsource.contrast(table, column="cue", **options)
    p = [group.p_cluster[CORTEX.distances_mm(hand) < 10].min().round(3).item() for hand in HANDS_MM]
    harness.show(
        "Left against right fist, across people, cluster p at each hand area",
        p,
        "both",
        max(p) < 0.05,
    )


def evoked():
    misses = {}
    longest_s = 0.0
    for seed, (person, files) in enumerate(people.runs("motor").items()):
        raw = people.read(files[0]).copy().filter(1, 40)
        rng = np.random.default_rng(seed)
        head = mismatched_head(raw.ch_names, seed=seed)
        for source in rng.choice(np.flatnonzero(CORTEX.region_index >= 0), DIPOLES_A_PERSON):
            onsets = np.sort(rng.choice(np.arange(200, raw.n_times - 200), N_TRIALS, replace=False))
            events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
            epochs = mne.Epochs(
                raw, events, None, -0.2, 0.8, preload=True, reject_by_annotation=False
            )
            field = head.normal_lead_field[:, source]
            wave = np.exp(-0.5 * ((epochs.times - 0.15) / 0.025) ** 2)
            added = np.outer(5e-6 * field / field.std(), wave)
            epochs = mne.EpochsArray(
                epochs.get_data() + added, epochs.info, tmin=-0.2, baseline=(None, 0)
            )
            epochs.set_eeg_reference(projection=True)
            noise = mne.compute_covariance(epochs, tmax=0, method="shrunk")
            found = {
                f"eLORETA, SNR {snr}": eloreta(epochs.average(), noise, snr**-2)
                for snr in (0.3, 1, 3)
            }
            began = time.perf_counter()
            found["kalman"] = rtsource.localize(epochs.average())
            longest_s = max(longest_s, time.perf_counter() - began)
            found |= {m: rtsource.localize(epochs, method=m) for m in METHODS if m != "kalman"}
            for name, estimate in found.items():
                peak = peak_mm(estimate.data[:, wave.argmax()])
                miss = np.linalg.norm(peak - head.cortex.positions_mm[source])
                misses.setdefault(name, {}).setdefault(person, []).append(miss)
    for name, own in misses.items():
        means = {person: np.mean(each) for person, each in own.items()}
        harness.show(
            f"A planted response, mm, {name}",
            f"mean {np.mean([*means.values()]):.1f}, {people.spread(means, max, 1)}",
        )
    harness.show("Imaging 1 s of 64 channels", f"{longest_s:.2f} s", "2 s", longest_s < 2)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = [part for part in (rest, fists, evoked) if part.__name__ in sys.argv]
    for part in parts or (rest, fists, evoked):
        part()
