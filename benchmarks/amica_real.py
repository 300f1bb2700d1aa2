"""AMICA's states in real people, beside the methods that a user might pick instead.

python benchmarks/amica_real.py [--tuning] [moving] [runs] [eyes] [day] [null] [clusters]

moving     Two models are fitted to one motor run, without labels and with them. The score is the
           AUC of a trial's mean output for moving against resting, in that run and in the next.
           Without labels, which state means moving is read off the first run.
runs       How often the models of two such runs only tell the files apart.
eyes       Open against closed eyes: fitted to the first 40 s of two runs, and tracked in the rest.
day        Whether the preset brain-state moves on another day, simulated and real.
null       How often named states reach p < 0.05 under made-up labels.
clusters   The same for the clusters of a cohort.
"""

import logging
import sys
import time
from collections import defaultdict
from dataclasses import replace
from functools import cache

import harness
import mne
import numpy as np
import people
from amica_states import new_day
from feedback import play, preset
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.ndimage import uniform_filter1d
from scipy.signal import welch
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rtsource
from rtsource.io.trials import Trial
from rtsource.methods.amica.file import fitted_band
from rtsource.methods.amica.maths.held_out import Windows, shuffle_test
from rtsource.methods.amica.model import BrainStateModel
from rtsource.methods.amica.scores import score_recording
from rtsource.methods.amica.states.activity import ProbabilityCourse, StateActivity
from rtsource.methods.amica.states.chance import with_p_values
from rtsource.methods.amica.states.clusters import find_clusters
from rtsource.methods.amica.states.findings import BrainState
from rtsource.methods.amica.training.exclusions import in_artifacts
from rtsource.methods.amica.training.samples import prepare_samples
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.quality.settings import Screening
from rtsource.store.opening import read_recording
from rtsource.trying.steadiness import measure_steadiness

BANDS_HZ = ((8, 13), (13, 30))
PERIODS = ("rest", "move")
NAMED = {"move": ("T1", "T2"), "rest": ("T0",)}
DRIFT_S = 30
N_DRAWS = 200


@cache
def two_runs(person):
    files = people.runs("motor")[person][:2]
    return [read_recording(harness.data_folder() / name) for name in files]


@cache
def unlabelled_model(person):
    """Return the default model of a person's first run, and the CPU seconds that it took."""
    began = time.process_time()
    model = train_amica(two_runs(person)[:1], AmicaTraining(models=2))
    return model, time.process_time() - began


def trials_of(run):
    markers = [each for each in run.markers if each.onset_s + 5.5 < run.duration_s]
    return [Trial(None, m.onset_s + 0.5, m.onset_s + 4, PERIODS[m.label != "T0"]) for m in markers]


def is_moving(run):
    return [trial.condition == "move" for trial in trials_of(run)]


def auc(run, times_s, values):
    means = [values[(t.start_s <= times_s) & (times_s < t.stop_s)].mean() for t in trials_of(run)]
    return roc_auc_score(is_moving(run), means)


def gated_auc(model, run, course):
    """Leave out the samples in artifacts, as the tracker does. Every trial still counts."""
    manifest = model.manifest
    closed = in_artifacts(run, manifest.preprocessing, Screening(), fitted_band(manifest))
    times_s, values = course
    weights = np.where(closed, 1e-6, 1.0)
    means = []
    for trial in trials_of(run):
        inside = (trial.start_s <= times_s) & (times_s < trial.stop_s)
        means.append(np.average(values[inside], weights=weights[inside]))
    return roc_auc_score(is_moving(run), means)


def without_drift(times_s, values):
    """Subtract a moving mean. It looks ahead, and would undo a lasting success, so is not live."""
    length = round(DRIFT_S / (times_s[1] - times_s[0]))
    return times_s, values - uniform_filter1d(values, length, axis=0)


def amica_courses(model, runs):
    courses = []
    for run in runs:
        scores = score_recording(model, run)
        times_s = np.arange(len(scores.total)) / scores.sfreq - scores.delay_s
        courses.append((times_s, scores.probabilities[:, 0]))
    return courses


def averaged_volts(run):
    volts = run.volts()
    return volts - volts.mean(axis=1, keepdims=True)


def band_powers(run):
    """Return the middles of 2 s windows, and each electrode's log power in each band."""
    volts = averaged_volts(run)
    n = round(2 * run.sfreq)
    starts = np.arange(0, len(volts) - 2 * n, n // 4)
    hz, power = welch(volts[starts[:, None] + np.arange(n)], run.sfreq, nperseg=n // 2, axis=1)
    bands = [power[:, (low <= hz) & (hz < high)].mean(axis=1) for low, high in BANDS_HZ]
    return (starts + n / 2) / run.sfreq, np.log(np.hstack(bands))


def k_means(features):
    rival = make_pipeline(StandardScaler(), KMeans(2, n_init=10, random_state=0))
    rival.fit(features[0][1])
    return [(times_s, rival.transform(rows) @ [1, -1]) for times_s, rows in features]


def tangent_space(runs):
    """Return pyRiemann's AUC in the second run."""
    epochs = []
    for run in runs:
        microvolts = 1e6 * averaged_volts(run).T
        filtered = mne.filter.filter_data(microvolts, run.sfreq, 8, 30, verbose="error")
        starts = [round(trial.start_s * run.sfreq) for trial in trials_of(run)]
        length = round(3.5 * run.sfreq)
        epochs.append(np.array([filtered[:, start : start + length] for start in starts]))
    rival = make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression())
    rival.fit(epochs[0], is_moving(runs[0]))
    return roc_auc_score(is_moving(runs[1]), rival.decision_function(epochs[1]))


def show_mean(what, by_person):
    mean = np.mean(list(by_person.values()))
    harness.show(what, f"mean {mean:.3f}, median {people.spread(by_person, scale=1, digits=2)}")


def show_moving():
    found = defaultdict(dict)
    verdicts = []
    for person in people.runs("motor"):
        runs = two_runs(person)
        amica = amica_courses(unlabelled_model(person)[0], runs)
        powers = [band_powers(run) for run in runs]
        methods = {
            "AMICA": amica,
            "AMICA, less a moving mean": [without_drift(*course) for course in amica],
            "k-means": k_means(powers),
            "k-means, less a moving mean": k_means([without_drift(*own) for own in powers]),
        }
        for name, courses in methods.items():
            same, later = (auc(run, *course) for run, course in zip(runs, courses, strict=True))
            if same < 0.5:
                same = 1 - same
                later = 1 - later
            found[f"{name}, that run"][person] = same
            found[f"{name}, the next"][person] = later

        named = train_amica(runs[:1], AmicaTraining(models=2, states=NAMED))
        [course] = amica_courses(named, runs[1:])
        found["Named states, the trainer's own AUC"][person] = named.manifest.scores["auc"]
        found["Named states, the next"][person] = auc(runs[1], *course)
        found["Named states, the next, behind the gate"][person] = gated_auc(named, runs[1], course)
        found["Tangent space, the next"][person] = tangent_space(runs)
        verdicts.append(named.manifest.details["verdict"])
    for name, by_person in found.items():
        show_mean(name, by_person)
    harness.show("Named states that are better than chance", verdicts.count("better than chance"))
    models, seconds = zip(*map(unlabelled_model, people.runs("motor")), strict=True)
    n_following = sum(any(model.manifest.details["follows"]) for model in models)
    harness.show("Said to follow time", f"{n_following} of {len(models)}")
    harness.show("Training, CPU", f"{np.median(seconds):.1f} s", "5 s", np.median(seconds) < 5)


def show_runs():
    """Fit two runs of one task, whose difference is no state, and score a third."""
    for same_task in (False, True):
        n_following = 0
        third = {}
        for person, files in people.runs("motor").items():
            model = train_amica(two_runs(person), AmicaTraining(models=2, same_task=same_task))
            n_following += "recording" in model.manifest.details["follows"]
            runs = [two_runs(person)[0], read_recording(harness.data_folder() / files[2])]
            courses = amica_courses(model, runs)
            first, last = (auc(run, *course) for run, course in zip(runs, courses, strict=True))
            third[person] = last if first > 0.5 else 1 - last
        what = f"Two runs, same_task={same_task}: follow the file"
        harness.show(what, f"{n_following} of {len(third)}")
        show_mean("  moving against resting in a third", third)


def show_eyes():
    """Replay the rest of both runs, behind the gate and with the default window."""
    opened = people.runs("open", everybody=True)
    closed = people.runs("closed", everybody=True)
    found = {}
    for person in opened:
        raws = [people.read(*opened[person]), people.read(*closed[person])]
        model = rtsource.train_amica(raws, 2, stop_s=40)
        early = []
        later = []
        for raw in raws:
            outputs, _ = people.replay(raw, {"skip": ["sources"]}, amica=model)
            has_value = np.isfinite(outputs["amica_1"])
            leads = outputs["amica_1"] > 0.5
            early.append(leads[has_value & (outputs["time_s"] < 40)].mean())
            later.append(leads[has_value & (outputs["time_s"] > 43)].mean())
        # Which model means open eyes is read off the training data.
        right = (later[0] + 1 - later[1]) / 2
        found[person] = right if early[0] > early[1] else 1 - right
    show_mean("Eyes, right", {person: found[person] for person in people.runs("open")})
    harness.show("  in everybody", ", ".join(f"{p} {right:.2f}" for p, right in found.items()))


def steadiness_with(model, raw):
    playback = play(raw, preset("brain-state"), {"amica": model})
    course = playback.plain.part(0, playback.recording.n_samples)
    found = measure_steadiness(course, is_stepped=False)
    words = f"at an end {found.at_an_end:.0%}, span {found.span:.2f}, rewarded {found.rewarded:.0%}"
    return found.at_an_end < 0.25 and found.span >= 0.5, words


def show_day():
    rng = np.random.default_rng(0)
    moves = []
    for person, files in people.runs("motor").items():
        raw = people.read(*files[1:])
        volts = new_day(raw.ch_names, rng) @ raw.get_data()
        changed = people.with_added(raw, (volts - raw.get_data()).T)
        does_move, words = steadiness_with(BrainStateModel(unlabelled_model(person)[0]), changed)
        harness.show(f"  {person}", words)
        moves.append(does_move)
    harness.show("brain-state moves on a simulated new day", f"{sum(moves)} of {len(moves)}")
    days = [people.read(f"muse/one_day{number}.csv") for number in (1, 2)]
    for first, second in (days, days[::-1]):
        _, words = steadiness_with(rtsource.train_amica(first, 2), second)
        harness.show("A Muse headset, with the model of the other day", words)


def show_null():
    """Episodes alternate at made-up times, which are unrelated to the task."""
    rng = np.random.default_rng(0)
    p_values = []
    for person in people.runs("motor"):
        samples = prepare_samples(two_runs(person)[:1], AmicaTraining(models=2), lambda *_: None)
        for _ in range(12):
            n_episodes = rng.integers(10, 25)
            ends = np.cumsum(rng.uniform(0.5, 1.5, n_episodes))
            places = np.linspace(0, ends[-1], len(samples.whitened), endpoint=False)
            owners = (np.searchsorted(ends, places) % 2).astype(np.int8)
            p_values.append(shuffle_test(samples.whitened, Windows.of(owners, samples.sfreq), rng))
    share = np.mean(np.array(p_values) < 0.05)
    what = f"Named states with p < 0.05, of {len(p_values)} made-up labels"
    harness.show(what, f"{share:.1%}", "8%", share <= 0.08)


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


def show_clusters():
    scores = {}
    designs = {}
    for person in people.runs("motor"):
        run = two_runs(person)[0]
        scores[person] = score_recording(unlabelled_model(person)[0], run)
        designs[person] = trials_of(run)
    rng = np.random.default_rng(0)
    harness.show("Clusters of the true labels", f"p {lowest_p(scores, designs, rng):.3f}")
    nulls = ({person: made_up(own, rng) for person, own in designs.items()} for _ in range(N_DRAWS))
    share = np.mean([lowest_p(scores, null, rng) < 0.05 for null in nulls])
    harness.show("Made-up labels with a cluster under 0.05", f"{share:.1%}", "8%", share <= 0.08)


PARTS = {
    "moving": show_moving,
    "runs": show_runs,
    "eyes": show_eyes,
    "day": show_day,
    "null": show_null,
    "clusters": show_clusters,
}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for part in [word for word in sys.argv[1:] if word != "--tuning"] or PARTS:
        PARTS[part]()
