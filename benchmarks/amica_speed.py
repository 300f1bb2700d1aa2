"""The speed of the AMICA trainer and tracker.

python benchmarks/amica_speed.py [--peers PYTHON] [--paper]

--peers  a Python that has jamica[jax] and pyamica, to time them too (this takes minutes)
--paper  also time the published size: 20 models, 128 channels, 1.38 million samples
"""

import harness

# isort: split
import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np

from rtsource.core.signal import Signal
from rtsource.core.threads import available_cores
from rtsource.io.recording import Contents, Recording
from rtsource.methods.amica.maths.optimiser import Fit
from rtsource.methods.amica.settings import TrackerSettings
from rtsource.methods.amica.stage import Tracker
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.train import fit_mixture, train_amica
from tests.methods.amica.synthetic import draw, random_model

SFREQ = 250.0
PEERS = {"jamica": 1024, "pyamica": 4096, "pyamica-compiled": 4096}
"""The fastest chunk size found for each, in float32."""


def states_of_10_s(n_samples, n_models):
    return np.arange(n_samples) // int(10 * SFREQ) % n_models


def iteration_times(samples, n_models, threads, clock, n_iterations, fit=None):
    """Whole iterations: the pass over the data and the update."""
    settings = AmicaTraining(models=n_models, terms=1, threads=threads, starts=1, tolerance=0)
    fits = fit_mixture(samples, SFREQ, settings, fit)
    return np.diff([clock() for _ in islice(fits, n_iterations + 1)])


def time_peers(python, samples, n_models):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples.npy"
        np.save(path, samples)
        for peer, chunk in PEERS.items():
            script = Path(__file__).with_name("amica_peers.py")
            command = [python, script, path, str(n_models), peer, str(chunk)]
            printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
            seconds = float(printed.split()[-1])
            harness.show(f"  {peer}", f"{seconds:.2f} s")
            yield seconds


def one_iteration(peers):
    truth = random_model(64, 8).mixture
    samples = draw(truth, states_of_10_s(100_000, 8), np.random.default_rng(0)).astype(np.float32)
    print("One iteration, 64 channels x 100,000 simulated samples x 8 models, one core:")
    ours = np.median(iteration_times(samples, 8, 1, time.process_time, 20))
    harness.show("  rtsource, median of the first 20", f"{ours:.3f} s")
    alike = Fit(truth.select(np.zeros(8, int)))
    worst = np.median(iteration_times(samples, 8, 1, time.process_time, 5, alike))
    harness.show("  rtsource at worst, with every sample in every model", f"{worst:.3f} s")
    if peers:
        best = min(time_peers(peers, samples, 8))
        ratios = f"{best / ours:.1f} times, and {best / worst:.1f} at worst"
        harness.show("  faster than the best peer", ratios, "5, aim 10", best / worst >= 5)
    rounds = [
        [np.median(iteration_times(samples, 8, n, time.perf_counter, 8)) for n in (1, 2)]
        for _ in range(3)
    ]
    one, two = np.min(rounds, axis=0)
    harness.show("  two cores over one", f"{one / two:.2f} times", "1.7", one / two >= 1.7)


def command_s(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "rtsource", "train", "amica", *map(str, arguments)]
        command += ["--out", str(Path(folder) / "model.npz"), "--json"]
        began = time.perf_counter()
        cpu_before = os.times().children_user
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        cpu_s = os.times().children_user - cpu_before
        return time.perf_counter() - began, json.loads(printed) | {"cpu": f"{cpu_s:.1f} s of CPU"}


def real_fits():
    data = harness.data_folder()
    seconds, fit = command_s(data / "amica" / "eeglab_data.set", "--models", 3, "--no-preprocess")
    harness.show(
        "EEGLAB's sample, 3 models of 3 terms, the whole command",
        f"{fit['log_likelihood']:.5f} after {fit['iterations']} iterations, "
        f"in {seconds:.1f} s ({fit['cpu']})",
        "-3.295 within 20 s",
        fit["log_likelihood"] >= -3.295 and seconds <= 20,
    )
    runs = [data / "eegmmidb" / f"S001R0{run}.edf" for run in (1, 2, 3)]
    seconds, fit = command_s(*runs, "--stop", 60, "--max-channels", 32, "--models", 3)
    harness.show(
        "Calibration on 3 minutes of 32 channels, 3 models, the whole command",
        f"{seconds:.1f} s ({fit['cpu']}), {fit['iterations']} iterations",
        "15 s",
        seconds < 15,
    )


def tracker_block():
    signal = Signal(500.0, tuple(f"E{i}" for i in range(64)))
    block = np.random.default_rng(0).normal(scale=1e-5, size=(10, 64))
    for n_terms in (1, 3):
        tracker = Tracker(signal, random_model(64, 20, n_terms), TrackerSettings())
        times = []
        for _ in range(2000):
            began = time.perf_counter()
            tracker.process(block)
            times.append(time.perf_counter() - began)
        ms = 1e3 * np.median(times)
        what = f"Tracking 20 ms at 500 Hz, 64 channels, 20 models of {n_terms} term(s)"
        harness.show(what, f"{ms:.3f} ms", "0.25 ms", ms <= 0.25)


def paper_size():
    """The whole trainer, on a recording that is made up as it is read."""
    import resource

    truth = random_model(128, 20).mixture
    rng = np.random.default_rng(0)
    states = states_of_10_s(1_380_000, 20)
    signal = Signal(SFREQ, tuple(f"E{i}" for i in range(128)))
    like = Recording.from_volts(signal, np.zeros((1, 128)))
    contents = Contents(like.header, len(states), lambda a, b: 1e-5 * draw(truth, states[a:b], rng))
    recording = Recording.from_contents(contents, channel_map=like.channel_map)
    stamps = []

    def note(doing, done):
        stamps.extend([(time.perf_counter(), time.process_time())] * doing.startswith("Iteration"))

    train_amica([recording], AmicaTraining(models=20, terms=1, preset="none", max_iter=4), note)
    seconds, cpu_s = np.diff(stamps, axis=0).max(axis=0)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak * (1 if sys.platform == "darwin" else 1024) / 1e9
    print(f"20 models x 128 channels x 1.38 million simulated samples, {available_cores()} cores:")
    figure = f"{seconds:.1f} s ({cpu_s:.1f} s of CPU)"
    harness.show("  slowest of 3 iterations", figure, "30 s", seconds <= 30)
    harness.show("  peak memory", f"{gigabytes:.2f} GB", "4 GB", gigabytes < 4)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--peers")
    parser.add_argument("--paper", action="store_true")
    options = parser.parse_args()
    tracker_block()
    one_iteration(options.peers)
    real_fits()
    if options.paper:
        paper_size()
