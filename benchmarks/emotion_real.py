"""The decoder on real people: the fists beside pyRiemann, a later run live, and drift as a null.

python benchmarks/emotion_real.py [--tuning] [fists] [live] [null]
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
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, roc_auc_score
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import rtsource
from rtsource.io.tables import write_table

FISTS = {"T1": "left", "T2": "right"}
START_S = 0.5
LENGTH_S = 3.5
N_DRAWS = 24  # of each design, for each person


def fists_of(files):
    paths = [harness.data_folder() / name for name in files]
    return [
        (path, mark["onset"] + START_S, LENGTH_S, path.stem, FISTS[mark["description"]])
        for path in paths
        for mark in mne.read_annotations(path)
        if mark["description"] in FISTS
    ]


def train(folder, rows, columns=("group", "fist"), **options):
    write_table(folder / "trials.tsv", ("eeg", "onset", "duration", *columns), rows)
    return rtsource.train_emotion(folder / "trials.tsv", **options)


def pyriemann_score(rows):
    raws = {path: rtsource.read_raw(path).load_data().filter(8, 30) for path, *_ in rows}
    trials = [raws[path].get_data(start=round(160 * at))[:, :560] for path, at, *_ in rows]
    *_, runs, labels = zip(*rows, strict=True)
    rival = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000))
    said = cross_val_predict(
        rival, 1e6 * np.array(trials), labels, groups=runs, cv=LeaveOneGroupOut()
    )
    return balanced_accuracy_score(labels, said)


def fists(folder):
    found = {}
    times = []
    for person, files in people.runs("motor").items():
        rows = fists_of(files)
        began = time.perf_counter()
        manifest = train(folder, rows).file.manifest
        times.append(time.perf_counter() - began)
        scores = {
            m: own["fist"]["balanced_accuracy"] for m, own in manifest.details["methods"].items()
        }
        ungrouped = train(folder, [(*row[:3], row[4]) for row in rows], ("fist",)).file.manifest
        scores["auto, five folds"] = ungrouped.scores["fist"]["balanced_accuracy"]
        scores["pyRiemann"], scores["p"] = pyriemann_score(rows), manifest.scores["fist"]["p"]
        for name, score in scores.items():
            found.setdefault(name, {})[person] = score
    harness.show("People with p < 0.05", sum(p < 0.05 for p in found.pop("p").values()))
    for name, own in found.items():
        mean = np.mean(list(own.values()))
        harness.show(name, f"mean {mean:.3f}, median {people.spread(own, scale=1, digits=2)}")
    harness.show("Training", f"{max(times):.0f} s at most", "a minute", max(times) < 60)


def live(folder):
    """Train on two runs, and track the third, whose first 30 s are the calibration block."""
    blocks = [{"kind": "calibration", "duration_s": 30}, {"kind": "rest", "duration_s": 200}]
    found = {}
    for person, files in people.runs("motor").items():
        model = train(folder, fists_of(files[:2]), permutations=39)
        later = [row for row in fists_of(files[2:]) if row[1] > 30]
        is_left = np.array([row[4] == "left" for row in later])
        for recentre in (False, True):
            config = {"blocks": blocks, "emotion": {"recentre": recentre}, "skip": ["sources"]}
            table, _ = people.replay(people.read(files[2]), config, emotion=model)
            ends = np.searchsorted(table["time_s"], [row[1] + LENGTH_S + 0.3 for row in later])
            left = table["emotion_fist_left"].take(ends, mode="clip")
            truth = is_left[np.isfinite(left)]
            left = left[np.isfinite(left)]
            if len(set(truth)) == 2:
                for name, value in (
                    ("AUC", roc_auc_score(truth, left)),
                    ("accuracy", balanced_accuracy_score(truth, left > 0.5)),
                    ("commoner answer", max(np.mean(left > 0.5), np.mean(left <= 0.5))),
                ):
                    found.setdefault(f"{name}, recentre {recentre}", {})[person] = value
    for name, own in sorted(found.items()):
        harness.show(name, people.spread(own, max if "answer" in name else min, 1, 2))


def null(folder):
    """Made-up classes over real runs, which drift: mixed, in alternating or in random stretches."""
    rng = np.random.default_rng(0)
    found = {"mixed": [], "alternating": [], "stretches": []}
    for files in people.runs("motor").values():
        places = [(harness.data_folder() / f, at, 4) for f in files for at in range(0, 120, 8)]
        for design, values in found.items():
            columns = [people.made_up_classes(design, len(places), rng) for _ in range(N_DRAWS)]
            rows = [(*place, *cells) for place, *cells in zip(places, *columns, strict=True)]
            names = [f"draw {number}" for number in range(N_DRAWS)]
            model = train(folder, rows, names, permutations=99)
            values += [own["p"] for own in model.file.manifest.scores.values() if own["p"]]
    for design, values in found.items():
        share = np.mean(np.less(values, 0.05))
        harness.show(design, f"{share:.1%} of {len(values)} under 0.05", "8%", share <= 0.08)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    mne.set_log_level("error")
    parts = {"fists": fists, "live": live, "null": null}
    for part in [name for name in parts if name in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
