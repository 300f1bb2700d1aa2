"""How well the AMICA tracker tells real states apart, on data that it was not trained on.

Two models are fitted, with default settings and no labels, to the first 40 s of a person's two
runs. Each is then matched to the run that it dominated, and tracked over the next 20 s of both.
Accuracy is the share of samples, from the first full window on, with the right model leading.
"""

import harness

# isort: split
import logging
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.transform import Rotation

from rtsource.core.stage import Conditions
from rtsource.head.electrodes import fit_sphere, template_electrodes
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.methods.amica.exchange.transfer import adapt_amica
from rtsource.methods.amica.file import fitted_band, from_model_file, judged_support
from rtsource.methods.amica.scores import model_input
from rtsource.methods.amica.settings import TrackerSettings
from rtsource.methods.amica.stage import Tracker
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import train_amica
from rtsource.pipeline.screening import find_artifacts
from rtsource.quality.settings import Screening
from rtsource.store.opening import read_recording

TASKS = {
    "Eyes open or closed": (
        0.85,
        [[f"eegmmidb/S{person:03}R0{run}.edf" for run in (1, 2)] for person in (5, 26, 79)],
    ),
    "Rest or arithmetic": (
        0.95,
        [[f"eegmat/Subject0{person}_{run}.edf" for run in (1, 2)] for person in range(4, 8)],
    ),
    "Two runs of one task": (
        None,
        [[f"eegmmidb/S{person:03}R0{run}.edf" for run in (3, 7)] for person in (5, 7, 9, 26)],
    ),
}
EIGHT = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
BAD = ("O1", "Fp1", "C4", "Pz")
NO_MODEL_FITS = 3  # the tracker's column, with two models


@dataclass
class Person:
    model: ModelFile
    runs: list[Recording]

    def through(self, matrix):
        """The same runs, with the channels mixed."""
        runs = [Recording.from_volts(run.signal, run.volts() @ matrix.T) for run in self.runs]
        return Person(self.model, runs)

    def score(self, bad=(), **settings):
        """Return the accuracy, and the share of time in which no model fits."""
        first, second = self.model.arrays["period_probabilities"][-2:, 0]
        scores = []
        for run, own in zip(self.runs, (0, 1) if first > second else (1, 0), strict=True):
            rows = self.track(run.crop(40, 60), frozenset(bad), TrackerSettings(**settings))
            rows = rows[np.isfinite(rows[:, 0])]
            scores.append(
                [(rows[:, :2].argmax(axis=1) == own).mean(), rows[:, NO_MODEL_FITS].mean()]
            )
        return np.mean(scores, axis=0)

    def track(self, run, bad, settings):
        """Return the tracker's output behind the artifact gate, as in a session."""
        signal, pieces = model_input(self.model, run)
        tracker = Tracker(signal, from_model_file(self.model), settings)
        n_blocks = 800
        blocks = np.array_split(np.concatenate(list(pieces)), n_blocks)
        steps = self.model.manifest.preprocessing
        support = judged_support(steps.channels, fitted_band(self.model.manifest))
        closed = find_artifacts(run, [support.behind(steps)], Screening())
        verdicts = np.array_split(~closed, n_blocks)
        rows = []
        for block, verdict in zip(blocks, verdicts, strict=True):
            tracker.observe(Conditions(bool(verdict.all()), bad_channels=bad))
            rows.append(tracker.process(block))
        return np.concatenate(rows)


def trained(runs, **settings):
    first_parts = [run.crop(0, 40) for run in runs]
    return Person(train_amica(first_parts, AmicaTraining(models=2, **settings)), runs)


def interpolation(known, wanted):
    return RBFInterpolator(known, np.eye(len(known)), kernel="linear")(wanted)


def with_bad_channels(person):
    signal = person.runs[0].signal
    places = template_electrodes(signal.channels)
    bad = signal.columns(BAD)
    good = np.delete(np.arange(len(places)), bad)
    matrix = np.eye(len(places))
    matrix[bad] = 0
    matrix[np.ix_(bad, good)] = interpolation(places[good], places[bad])
    return person.through(matrix)


def on_another_day(person, rng):
    return person.through(new_day(person.runs[0].signal.channels, rng))


def new_day(channels, rng):
    """Simulated: the cap tilts by 6 degrees, and each channel's gain changes by about 20%."""
    places = template_electrodes(channels)
    places = places - fit_sphere(places)[0]
    tilted = Rotation.from_euler("x", 6, degrees=True).apply(places)
    return rng.lognormal(0, 0.2, (len(places), 1)) * interpolation(places, tilted)


def adapted_score(person):
    """The mean over taking the baseline from either run."""
    models = (adapt_amica(person.model, run.crop(10, 40)) for run in person.runs)
    return np.mean([Person(model, person.runs).score() for model in models], axis=0)


def show(what, scores, target=None):
    accuracy, unfit = np.transpose(list(scores))
    each = ", ".join(f"{value:.2f}" for value in accuracy)
    figure = f"{accuracy.mean():.3f} ({each}); no model fits {unfit.mean():.0%} of the time"
    harness.show(f"  {what}", figure, target or "", target and accuracy.mean() >= target)


def main():
    rng = np.random.default_rng(0)
    for task, (target, pairs) in TASKS.items():
        people = [
            trained([read_recording(harness.data_folder() / name, stop_s=60) for name in names])
            for names in pairs
        ]
        print(f"{task} (chance 0.5):")
        show(f"{TrackerSettings().window_s:g} s window", (p.score() for p in people), target)
        for window_s in (1, 5):
            show(f"{window_s} s window", (p.score(window_s=window_s) for p in people))
        show("averaging likelihoods", (p.score(average="likelihoods") for p in people))
        for what, keep in (("8 channels", False), ("8 channels, keeping artifacts", True)):
            show(
                what, (trained(p.runs, channels=EIGHT, keep_artifacts=keep).score() for p in people)
            )
        broken = [with_bad_channels(person) for person in people]
        show("4 bad channels, interpolated", (p.score() for p in broken))
        show("4 bad channels, left out", (p.score(BAD) for p in broken))
        days = [[on_another_day(person, rng) for _ in range(3)] for person in people]
        for what, score in (("not adapted", Person.score), ("adapted on 30 s", adapted_score)):
            means = (np.mean(list(map(score, own)), axis=0) for own in days)
            show(f"3 simulated new days, {what}", means)
        others = zip(people, people[1:] + people[:1], strict=True)
        show("another person's model", (Person(p.model, q.runs).score() for p, q in others))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
