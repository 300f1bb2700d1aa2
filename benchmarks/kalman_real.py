"""Source imaging on real EEG: PhysioNet's EEG Motor Movement/Imagery recordings.

    python benchmarks/kalman_real.py

Closing the eyes must raise alpha at the back of the brain, with every method. The live stage must
tell the left fist from the right.
"""

import time

import numpy as np
from harness import data_folder, show
from sklearn.metrics import roc_auc_score

from rtsource.api import replay
from rtsource.core.preprocessing import Preprocessing
from rtsource.io.recordings import read_recording
from rtsource.methods.sources.analysis.imaging import ImagingSettings
from rtsource.methods.sources.analysis.localize import localize
from rtsource.methods.sources.branches import plan_sources
from rtsource.methods.sources.inverses import METHODS
from rtsource.methods.sources.settings import KalmanSettings
from rtsource.pipeline.branch import Cap
from rtsource.pipeline.offline import preprocess
from tests.stages import run_stage

PEOPLE = ("S001", "S002", "S003", "S015")
SLORETA_AUC = {"S001": 0.85, "S015": 0.80}
FIST_RUNS = (3, 7, 11)
TRIAL_S = (0.5, 4.0)
HANDS = {
    "left": {"centre_mm": (-38, -22, 56), "radius_mm": 20},
    "right": {"centre_mm": (38, -22, 56), "radius_mm": 20},
}


def read(person, run):
    return read_recording(data_folder() / "eegmmidb" / f"{person}R{run:02}.edf")


def eyes_closed_alpha():
    for method in METHODS:
        settings, peaks, longest_s = ImagingSettings(method=method, band_hz=(8, 13)), [], 0.0
        for person in PEOPLE:
            started = time.process_time()
            peaks.append(
                localize(read(person, 2), read(person, 1), settings).summary()["peak_mni_mm"]
            )
            longest_s = max(longest_s, time.process_time() - started)
        places = ", ".join(str(tuple(map(round, peak))) for peak in peaks)
        show(f"{method}, alpha peaks", places, "y < -55", all(y < -55 for _, y, _ in peaks))
        show(f"{method}, a minute and its baseline", f"{longest_s:.1f} s", "< 20 s", longest_s < 20)


def stage_alone(recording, settings):
    """Return the times and the two hand areas' power, with every sample counted."""
    cleaning = Preprocessing(channels=recording.signal.channels, reference="average")
    cap = Cap(recording.name, recording.signal, (), None, cleaning)
    branch = plan_sources(cap, KalmanSettings(**settings))
    signal, samples = preprocess(recording, branch.preprocessing)
    return np.arange(len(samples)) / signal.sfreq, run_stage(branch.make_stage(signal), samples)


def whole_pipeline(recording, settings):
    """Return the same from behind the channel guard and the artifact gate."""
    features = replay(recording.path, {"sources": settings})
    return features.times, features.get_data(["roi_left", "roi_right"]).T


def fist_auc(person, estimate=stage_alone, **changes):
    """Return the AUC of the log ratio of the two hand areas' power, and the trials with a value."""
    settings = {"band_hz": (8, 28), "window_s": TRIAL_S[1] - TRIAL_S[0], "spheres": HANDS} | changes
    ratios, is_left_fist = [], []
    for run in FIST_RUNS:
        recording = read(person, run)
        times_s, power = estimate(recording, settings)
        for marker in recording.markers:
            left, right = power[np.searchsorted(times_s, marker.onset_s + TRIAL_S[1]) - 1]
            if marker.label in ("T1", "T2") and np.isfinite(left):
                ratios.append(np.log(left / right))
                is_left_fist.append(marker.label == "T1")
    return roc_auc_score(is_left_fist, ratios), len(ratios)


VARIANTS = {
    "with qalpha weights": {"weighting": "qalpha"},
    "with four rounds of sharpening": {"sharpen": 4},
    "behind the guard and the gate": {"estimate": whole_pipeline},
}


def main():
    eyes_closed_alpha()
    for person, reference in SLORETA_AUC.items():
        auc, n_trials = fist_auc(person)
        what = f"{person}, left against right fist, AUC (chance 0.5)"
        show(what, f"{auc:.3f} over {n_trials} trials", f">= {reference}", auc >= reference)
        for what, changes in VARIANTS.items():
            show(f"  {what}", "{:.3f} over {} trials".format(*fist_auc(person, **changes)))


if __name__ == "__main__":
    main()
