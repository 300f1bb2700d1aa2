"""The finger-print's trainer on the planted set and against scikit-learn, and its live cost."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from harness import data_folder, show
from sklearn.linear_model import Ridge
from threadpoolctl import threadpool_limits

from rtsource.core.signal import Signal
from rtsource.core.stage import Conditions
from rtsource.io.model_file import read_model
from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.maths.folds import make_outer_folds
from rtsource.methods.efp.maths.priors import PENALTIES, smooth_prior
from rtsource.methods.efp.maths.ridge import tune
from rtsource.methods.efp.stage import Predictor
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.preparation import prepare
from rtsource.methods.efp.training.settings import EfpTraining

TABLE = data_folder() / "bold" / "planted" / "planted.tsv"
N_TARGETS = 200


def whole_command(out):
    command = [sys.executable, "-m", "rtsource", "train", "efp", TABLE, "--tr", "2", "--json"]
    began = time.perf_counter()
    peak = 0
    cpu_s = 0.0
    child = psutil.Popen([*map(str, command), "--out", str(out)], stdout=subprocess.PIPE)
    while child.poll() is None:
        peak = max(peak, child.memory_info().rss)
        cpu_s = sum(child.cpu_times()[:2])
        time.sleep(0.05)
    wall_s = time.perf_counter() - began
    scores = json.load(child.stdout)
    show("Electrode", scores["electrode"], "P3", scores["electrode"] == "P3")
    show("Held-out r", f"{scores['r']:.3f}", "0.50, aim 0.60", scores["r"] >= 0.5)
    show("NMSE, p, chance r", f"{scores['nmse']:.2f}, {scores['p']}, {scores['chance_r']:.2f}")
    for name, baseline in scores["baselines"].items():
        show(f"Baseline {name}", f"{baseline['r']:.3f}", "lower", baseline["r"] < scores["r"])
    show("Training", f"{wall_s:.0f} s, {cpu_s:.0f} s of CPU", "60 s", wall_s < 60)
    show("Memory", f"{peak / 1e9:.2f} GB", "2 GB", peak < 2e9)


def scikit_learn_tune(design, targets, folds, penalties):
    """Choose penalties and predict as ``tune`` does, with a fit for each split and penalty."""

    def predict(split, penalty, columns):
        unit = np.square(design[split.train]).sum() / len(split.train)
        ridge = Ridge(penalty * unit, fit_intercept=False)
        ridge.fit(design[split.train], targets[split.train][:, columns])
        return ridge.predict(design[split.test]).reshape(len(split.test), -1)

    predictions = []
    every = slice(None)
    for fold in folds:
        errors = [
            sum(np.square(predict(s, penalty, every) - targets[s.test]).sum(0) for s in fold.inner)
            for penalty in penalties
        ]
        best = np.argmin(errors, axis=0)
        predictions.append(np.empty((len(fold.outer.test), len(best))))
        for choice in np.unique(best):
            columns = best == choice
            predictions[-1][:, columns] = predict(fold.outer, penalties[choice], columns)
    return predictions


def cpu_time(function, *arguments):
    times = []
    for _ in range(3):
        began = time.process_time()
        result = function(*arguments)
        times.append(time.process_time() - began)
    return min(times), result


def against_scikit_learn():
    data = prepare(read_scans(TABLE, tr_s=2).scans, EfpTraining(tr_s=2, electrodes=("P3",))).data
    design = data.lagged(0) @ smooth_prior(data.bands, data.known)
    targets = np.column_stack([np.roll(data.target, 3 * n) for n in range(N_TARGETS)])
    rest = make_outer_folds(data.rows, repeats=2)[:-1], PENALTIES
    ours_s, ours = cpu_time(tune, design, targets, *rest)
    batched_s, theirs = cpu_time(scikit_learn_tune, design, targets, *rest)
    loop_s = N_TARGETS * cpu_time(scikit_learn_tune, design, targets[:, :1], *rest)[0]
    gap = max(
        np.abs(a[-len(b) :, 0] - b[:, 0]).max()
        for a, b in zip(ours.predictions, theirs, strict=True)
    )
    show("One electrode, 200 targets", f"{ours_s:.3f} s, within {gap:.0e} of scikit-learn")
    show(
        "Faster than a loop over targets",
        f"{loop_s / ours_s:.0f} times",
        "10",
        loop_s > 10 * ours_s,
    )
    show("Faster than one call for all targets", f"{batched_s / ours_s:.1f} times")


def live_cost(model):
    signal = Signal(500.0, model.manifest.preprocessing.channels)
    stage = Predictor(signal, from_model_file(model))
    rng = np.random.default_rng(0)
    times = []
    for number in range(6000):
        if number % 200 in (100, 130):  # a blink every four seconds
            stage.observe(Conditions(clean=number % 200 == 130))
        block = rng.normal(0, 1e-5, (10, len(signal.channels)))
        began = time.thread_time()
        stage.process(block)
        times.append(1e3 * (time.thread_time() - began))
    mean = np.mean(times)
    worst = np.quantile(times, 0.999)
    show("Live block at 500 Hz", f"mean {mean:.3f} ms, 99.9% {worst:.2f} ms", "0.3 ms", worst < 0.3)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        whole_command(Path(folder) / "model.npz")
        with threadpool_limits(1):
            against_scikit_learn()
            live_cost(read_model(Path(folder) / "model.npz"))
