"""How often ``contrast`` finds a difference between made-up conditions in real runs, which drift.

The imaging sees no label, so each person's trials are imaged once for all the draws.
"""

import logging
from dataclasses import replace
from functools import cache
from unittest import mock

import harness
import numpy as np
import people

from rtsource.io.trials import Trial, TrialFile
from rtsource.methods.sources.analysis import contrast as analysis
from rtsource.methods.sources.analysis.trials import Trials
from rtsource.store.opening import read_recording

N_DRAWS = 200
IMAGER = analysis.Imager
POWERS = analysis._trial_powers
SEEN = {}


def imager_once(recordings, settings, head, use):
    key = recordings[0].name
    return SEEN.get(key) or SEEN.setdefault(key, IMAGER(recordings, settings, head, use=use))


def powers_once(imager, trials, whose):
    known = powers_by_place(imager, trials[0].subject)
    return {t: known[t.source, t.start_s] for t in trials if (t.source, t.start_s) in known}


@cache
def powers_by_place(imager, person):
    return {(t.source, t.start_s): p for t, p in POWERS(imager, trials_of(person), "").items()}


@cache
def trials_of(person):
    files = (read_recording(harness.data_folder() / f) for f in people.runs("motor")[person])
    sources = map(TrialFile.of, files)
    return [Trial(s, at, at + 4, subject=person) for s in sources for at in range(0, 120, 8)]


def draw(persons, design, rng):
    trials = [
        replace(trial, condition=str(label))
        for own in map(trials_of, persons)
        for trial, label in zip(own, people.made_up_classes(design, len(own), rng), strict=True)
    ]
    return analysis.contrast(Trials(("a", "b"), trials)).summary()


def show(what, passes):
    share = np.mean(passes)
    harness.show(what, f"{share:.1%} of {len(passes)} under 0.05", "8%", share <= 0.08)


def main():
    rng = np.random.default_rng(0)
    persons = list(people.runs("motor"))
    for design in ("mixed", "stretches"):
        found = [draw([person], design, rng) for person in np.resize(persons, N_DRAWS).tolist()]
        show(
            f"One person, {design}", [each["p"] < 0.05 for each in found if np.isfinite(each["p"])]
        )
    found = [draw(persons, "stretches", rng) for _ in range(N_DRAWS)]
    show("Across people, sources", [each["p"] < 0.05 for each in found])
    show("Across people, regions", [bool(each["regions_passing"]) for each in found])
    show("Across people, clusters", [any(c["p"] < 0.05 for c in f["clusters"]) for f in found])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with mock.patch.multiple(analysis, Imager=imager_once, _trial_powers=powers_once):
        main()
