"""Emotion decoding: speed, and a planted effect.

python benchmarks/emotion.py [deap] [live]
"""

import logging
import sys
import tempfile
import time
from pathlib import Path

from harness import ROOT, data_folder, show

sys.path.insert(0, str(ROOT))

import numpy as np
from imaging_truth import mismatched_head

from rtsource.core.signal import Signal
from rtsource.methods.emotion.file import from_model_file
from rtsource.methods.emotion.maths.features import SFREQ
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.stage import SlidingDecoder
from rtsource.methods.emotion.training import deap
from rtsource.methods.emotion.training.train import train_emotion
from rtsource.methods.emotion.training.trials import read_trials
from rtsource.pipeline.preprocess import preprocessing_stages
from tests.methods.emotion import people


def by_method(model, column):
    scores = {name: own[column] for name, own in model.manifest.details["methods"].items()}
    return ", ".join(
        f"{n} {s['balanced_accuracy']:.2f} (p {s['p']:.3f})" for n, s in scores.items()
    )


def simulated_deap(folder):
    """One DEAP-sized person, whose head is not the one that the inverse methods assume."""
    head = mismatched_head(deap.SIGNAL.channels)
    people.write_dat(folder / "s01.dat", people.simulate_person(0, head=head))
    wall = time.perf_counter()
    cpu = time.process_time()
    model = train_emotion(read_trials(folder))
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    show("One DEAP-sized person", f"{wall:.0f} s ({cpu:.0f} s of CPU)", "under 120 s", wall < 120)
    peaks = np.array([region["peak_mni_mm"] for region in model.manifest.details["regions"]])
    for column, point in (("valence", people.VALENCE_MM), ("arousal", people.AROUSAL_MM)):
        p = model.manifest.scores[column]["p"]
        show(f"Simulated {column}", by_method(model, column), "p under 0.01", p < 0.01)
        miss = np.linalg.norm(peaks - head.cortex.positions_mm[people.source_at(point)], axis=1)
        show(f"  nearest of {len(peaks)} MSP regions", f"{miss.min():.0f} mm away")


def live_cost(folder):
    table = people.write_states(folder / "one.tsv", people.eyes(data_folder(), ["S015"]))
    model = train_emotion(read_trials(table), EmotionTraining(permutations=39))
    preprocessing = model.manifest.preprocessing
    stages = preprocessing_stages(Signal(500.0, preprocessing.channels), preprocessing)
    stage = SlidingDecoder(Signal(SFREQ, preprocessing.channels), from_model_file(model))
    blocks = np.random.default_rng(0).normal(scale=1e-5, size=(3000, 10, 64))
    for _ in range(2):  # the first round loads the kernels
        start = time.process_time()
        for block in blocks:
            for each in (*stages, stage):
                block = each.process(block)
    each_us = (time.process_time() - start) / len(blocks) * 1e6
    show("A block of 64 channels at 500 Hz, with its filters", f"{each_us:.0f} µs")
    start = time.process_time()
    for _ in range(100):
        stage.work(stage.take_job())
    each_ms = (time.process_time() - start) * 10
    show("A 4 s window, in the worker", f"{each_ms:.1f} ms", "under 250 ms", each_ms < 250)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {"deap": simulated_deap, "live": live_cost}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
