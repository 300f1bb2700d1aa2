"""Source imaging on real EEG: PhysioNet's EEG Motor Movement/Imagery recordings.

    python benchmarks/kalman_real.py

Closing the eyes must raise alpha at the back of the brain, with every method. The live stage must
tell the left fist from the right.
"""

import time

import numpy as np
from harness import data_folder, show
from sklearn.metrics import roc_auc_score

from rtsource.analysis.imaging import ImagingSettings
from rtsource.analysis.localize import localize
from rtsource.core.preprocessing import Preprocessing
from rtsource.inverse.kalman.settings import KalmanSettings
from rtsource.inverse.methods import METHODS
from rtsource.io.recordings import read_recording
from rtsource.pipeline.branch import Cap
from rtsource.pipeline.branches.sources import plan_sources
from rtsource.pipeline.offline import preprocess, run_stage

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


def fist_auc(person, **changes):
    """Return the AUC of the log ratio of the two hand areas' power. No label is learnt from."""
    window_s = TRIAL_S[1] - TRIAL_S[0]
    settings = KalmanSettings(band_hz=(8, 28), window_s=window_s, spheres=HANDS, **changes)
    ratios, is_left_fist = [], []
    for run in FIST_RUNS:
        recording = read(person, run)
        cleaning = Preprocessing(channels=recording.signal.channels, reference="average")
        branch = plan_sources(Cap(recording.name, recording.signal, (), None, cleaning), settings)
        signal, samples = preprocess(recording, branch.preprocessing)
        power = run_stage(branch.make_stage(signal), samples)
        for marker in recording.markers:
            if marker.label in ("T1", "T2"):
                left, right = power[round((marker.onset_s + TRIAL_S[1]) * signal.sfreq) - 1]
                ratios.append(np.log(left / right))
                is_left_fist.append(marker.label == "T1")
    return roc_auc_score(is_left_fist, ratios)


def main():
    eyes_closed_alpha()
    for person, reference in SLORETA_AUC.items():
        auc = fist_auc(person)
        show(
            f"{person}, left against right fist, AUC (chance 0.5)",
            f"{auc:.3f}",
            f">= {reference}",
            auc >= reference,
        )
        for changes in ({"weighting": "qalpha"}, {"sharpen": 4}):
            show(f"  with {changes}", f"{fist_auc(person, **changes):.3f}")


if __name__ == "__main__":
    main()
