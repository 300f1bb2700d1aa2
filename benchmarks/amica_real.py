"""AMICA's states in real people, found without labels, beside k-means; and the null of clusters.

python benchmarks/amica_real.py [--tuning]

Two models are fitted to one motor run. The score is the AUC of a trial's mean probability for
moving against resting, in that run and in the next. Which model means moving is read off the first.
"""

import logging
import time
from dataclasses import replace

import harness
import numpy as np
import people
from scipy.signal import welch
from sklearn.cluster import KMeans
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rtsource.io.trials import Trial
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity
from rtsource.methods.amica.states.chance import with_p_values
from rtsource.methods.amica.states.clusters import find_clusters
from rtsource.methods.amica.states.findings import BrainState
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.store.opening import read_recording

BANDS_HZ = ((4, 8), (8, 13), (13, 30))
PERIODS = ("rest", "move")
N_DRAWS = 200


def trials_of(run):
    markers = [each for each in run.markers if each.onset_s + 5.5 < run.duration_s]
    return [Trial(None, m.onset_s + 0.5, m.onset_s + 4, PERIODS[m.label != "T0"]) for m in markers]


def auc(run, times_s, values):
    trials = trials_of(run)
    means = [values[(t.start_s <= times_s) & (times_s < t.stop_s)].mean() for t in trials]
    return roc_auc_score([trial.condition == "move" for trial in trials], means)


def band_powers(run):
    """Return the middles of 2 s windows, and each electrode's log power in three bands."""
    volts = run.volts()
    n = round(2 * run.sfreq)
    volts, starts = (
        volts - volts.mean(axis=1, keepdims=True),
        np.arange(0, len(volts) - 2 * n, n // 4),
    )
    hz, power = welch(volts[starts[:, None] + np.arange(n)], run.sfreq, nperseg=n // 2, axis=1)
    bands = [power[:, (low <= hz) & (hz < high)].mean(axis=1) for low, high in BANDS_HZ]
    return (starts + n / 2) / run.sfreq, np.log(np.hstack(bands))


def k_means(runs):
    features = [band_powers(run) for run in runs]
    rival = make_pipeline(StandardScaler(), KMeans(2, n_init=10, random_state=0)).fit(
        features[0][1]
    )
    return [(times_s, rival.transform(rows) @ [1, -1]) for times_s, rows in features]


def lowest_p(scores, designs, rng):
    activities = {p: StateActivity([ProbabilityCourse.of(scores[p], designs[p])]) for p in scores}
    states = [
        BrainState(person, number, profile)
        for person, own in activities.items()
        for number, profile in enumerate(own.profiles(PERIODS), 1)
    ]
    clusters = with_p_values(find_clusters(states, PERIODS, activities), PERIODS, activities, rng)
    return min(cluster.p or 1 for cluster in clusters)


def made_up(trials, rng):
    """Stretches of two or four trials, which no longer follow the task."""
    stretches = np.arange(len(trials)) // (2 * rng.integers(1, 3))
    labels = rng.permutation(np.arange(stretches[-1] + 1) % 2)[stretches]
    return [replace(trial, condition=PERIODS[n]) for trial, n in zip(trials, labels, strict=True)]


def main():
    found = {}
    scores = {}
    designs = {}
    facts = []
    for person, files in people.runs("motor").items():
        runs = [read_recording(harness.data_folder() / f) for f in files[:2]]
        began = time.time()
        model = train_amica(runs[:1], AmicaTraining(models=2))
        details = model.manifest.details
        facts.append((details["components"], any(details["follows"]), time.time() - began))
        own = [score_recording(model, run) for run in runs]
        scores[person], designs[person] = own[0], trials_of(runs[0])
        amica = [
            (np.arange(len(s.total)) / s.sfreq - s.delay_s, s.probabilities[:, 0]) for s in own
        ]
        for name, courses in (("AMICA", amica), ("k-means", k_means(runs))):
            same, later = (auc(run, *course) for run, course in zip(runs, courses, strict=True))
            found.setdefault(f"{name}, that run", {})[person] = max(same, 1 - same)
            found.setdefault(f"{name}, a later run", {})[person] = (
                later if same > 0.5 else 1 - later
            )
    for name, own in found.items():
        mean = np.mean(list(own.values()))
        harness.show(name, f"mean {mean:.3f}, median {people.spread(own, scale=1, digits=2)}")
    sizes, follow_time, seconds = zip(*facts, strict=True)
    harness.show("Components", f"{sizes}; {sum(follow_time)} said to follow time")
    harness.show("Training", f"{np.median(seconds):.1f} s")
    rng = np.random.default_rng(0)
    harness.show("Clusters of the true labels", f"p {lowest_p(scores, designs, rng):.3f}")
    nulls = ({person: made_up(own, rng) for person, own in designs.items()} for _ in range(N_DRAWS))
    share = np.mean([lowest_p(scores, null, rng) < 0.05 for null in nulls])
    harness.show("Made-up labels with a cluster under 0.05", f"{share:.1%}", "8%", share <= 0.08)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
