"""The finger-print on six minutes of each person's real EEG.

python benchmarks/efp_people.py [laws] [drift] [caps] [--tuning]

laws
    Synthetic BOLD, beside the baselines. Each of two laws is planted at each of three electrodes,
    under ten draws of a noise that caps r at 0.70.
drift
    What a drift and a success are scored as, in the cycles of the preset `amygdala`.
caps
    How closely a print on a smaller cap follows the same print on the whole cap.
"""

import logging
import sys
from dataclasses import replace
from functools import cache

import harness
import numpy as np
import people

sys.path.insert(0, str(harness.ROOT))

from rtsource.core.signal import Signal
from rtsource.datasets.planted import (
    ALPHA,
    LAW,
    NOISE,
    THETA,
    TR_S,
    band_pass,
    planted_bold,
    slow_noise,
)
from rtsource.io.recording import Recording
from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.maths.baselines import select_baseline
from rtsource.methods.efp.maths.choice import FLEXIBLE, choose
from rtsource.methods.efp.maths.dataset import standardise_runs
from rtsource.methods.efp.maths.folds import make_outer_folds
from rtsource.methods.efp.maths.selection import scores, tested_rows
from rtsource.methods.efp.maths.stockwell import FRAME_HZ
from rtsource.methods.efp.maths.target import nuisance_basis, remove_nuisance
from rtsource.methods.efp.stage import Predictor
from rtsource.methods.efp.training.frozen import predict_efp
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.preparation import prepare
from rtsource.methods.efp.training.scans import Scan
from rtsource.methods.efp.training.settings import EfpTraining
from rtsource.store.opening import read_recording
from tests.methods.efp.planted import canonical_bold, train

ELECTRODES = ("P3", "Fz", "C4")
N_DRAWS = 10
CYCLE_S = 150
N_CYCLES = 5
CAPS = {
    "19": "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2",
    "8": "Fz C3 Cz C4 P3 Pz P4 Oz",
    "4": "Fz C4 P3 Oz",
}


def recordings_of(files):
    whole = (read_recording(harness.data_folder() / name) for name in files)
    return [eeg.crop(0, eeg.duration_s - 1.5) for eeg in whole]


def average_referenced(eeg):
    volts = eeg.volts()
    return volts - volts.mean(axis=1, keepdims=True)


def lagged(eeg, volts, electrode, times_s):
    law = [(electrode, *part) for _, *part in LAW]
    return planted_bold(eeg.signal, volts, law, times_s)


def canonical(eeg, volts, electrode, times_s):
    """Theta over alpha behind the canonical response, for which a baseline is the true model."""

    def log_ratio(amplitude):
        return np.log(amplitude(THETA) / amplitude(ALPHA))

    series = volts[:, eeg.signal.channels.index(electrode)]
    return canonical_bold(series, eeg.sfreq, log_ratio, len(times_s))


LAWS = (lagged, canonical)


def planted_series(eeg, rng):
    """Return a column of BOLD for each law, electrode and draw of the noise."""
    volts = average_referenced(eeg)
    times_s = np.arange(0, eeg.duration_s - 1, TR_S)
    bold = np.transpose([law(eeg, volts, name, times_s) for law in LAWS for name in ELECTRODES])
    bold = np.repeat(bold / bold.std(axis=0), N_DRAWS, axis=1)
    return bold + NOISE * slow_noise(rng, len(bold), 1.0, bold.shape[1])


def held_out_r(files, rng):
    """Return the mean r of each model under each law. All targets share one pass of the trainer."""
    recordings = recordings_of(files)
    series = [planted_series(eeg, rng) for eeg in recordings]
    scans = [Scan(eeg, 1000 + own[:, 0]) for eeg, own in zip(recordings, series, strict=True)]
    prepared = prepare(scans, EfpTraining(tr_s=TR_S))
    data = prepared.data
    targets = []
    for own, volumes in zip(series, prepared.volumes, strict=True):
        targets.append(remove_nuisance(own, nuisance_basis(np.arange(len(own)), TR_S))[volumes])
    targets = standardise_runs(np.vstack(targets), data.rows)

    folds = make_outer_folds(data.rows, repeats=2)
    choice = choose(data, targets, folds)
    models = {"print": choice, **choice.selections}
    models["fixed_response"] = select_baseline("fixed_response", data, folds, targets)
    truth = targets[tested_rows(folds)]
    return {
        name: scores(model.predictions, truth)[0].reshape(len(LAWS), -1).mean(axis=1)
        for name, model in models.items()
    }


def laws():
    rng = np.random.default_rng(0)
    found = {person: held_out_r(files, rng) for person, files in people.runs("motor").items()}
    for number, law in enumerate(LAWS):
        own = {person: r["print"][number] for person, r in found.items()}
        flexible = np.mean([r[FLEXIBLE][number] for r in found.values()])
        leads = {}
        for person, r in found.items():
            best = max(r[name][number] for name in ("theta_alpha", "alpha", "fixed_response"))
            leads[person] = own[person] - best
        mean = np.mean([*own.values()])
        lead = np.mean([*leads.values()])
        figure = f"{mean:.3f}, best baseline {mean - lead:.3f}, flexible alone {flexible:.3f}"
        harness.show(f"{law.__name__}: mean r", figure, "within 0.02", lead > -0.02)
        harness.show("  r", people.spread(own, scale=1, digits=2))
        harness.show("  lead", people.spread(leads, scale=1, digits=2))


@cache
def another_persons_print():
    """Return the print of the planted signal in S001, who is kept for tuning."""
    table = harness.data_folder() / "bold" / "planted" / "planted.tsv"
    return train(read_scans(table, tr_s=TR_S).scans, electrodes=("P3",))


def successes(finger_print, signal, volts):
    """Return each regulate block's fall from its watch block, in standard deviations."""
    values = Predictor(signal, finger_print).process(volts)[:, 0].reshape(N_CYCLES, -1)
    minute = round(60 * FRAME_HZ)
    watch = values[:, :minute]
    regulate = values[:, minute : 2 * minute]
    pooled = np.sqrt((np.nanvar(watch, axis=1) + regulate.var(axis=1)) / 2)
    return (np.nanmean(watch, axis=1) - regulate.mean(axis=1)) / pooled


def drift():
    """Play each person's runs for 750 s, the second time backwards, and change their alpha."""
    steady = from_model_file(another_persons_print())
    prints = {"drift removed": steady, "drift left in": replace(steady, removes_drift=False)}
    found = {}
    for person, files in people.runs("motor").items():
        recordings = recordings_of(files)
        signal = Signal(recordings[0].sfreq, ("P3",))
        at_p3 = [average_referenced(eeg)[:, eeg.signal.columns(["P3"])] for eeg in recordings]
        n_samples = signal.n_samples(N_CYCLES * CYCLE_S)
        volts = np.vstack(at_p3)
        volts = np.pad(volts, ((0, n_samples - len(volts)), (0, 0)), "reflect")
        times_s = np.arange(n_samples)[:, np.newaxis] / signal.sfreq
        alpha = band_pass(volts, ALPHA, signal.sfreq)
        is_regulating = (times_s % CYCLE_S >= 60) & (times_s % CYCLE_S < 120)
        changes = {
            "No change": 0,
            "Alpha's amplitude grows threefold": 2 * alpha * times_s / times_s[-1],
            "Alpha's power is doubled in each regulate block": 0.414 * alpha * is_regulating,
        }
        for change, added in changes.items():
            for name, finger_print in prints.items():
                own = successes(finger_print, signal, volts + added)
                found.setdefault(f"{change}, {name}", {})[person] = own
    for name, by_person in found.items():
        means = {person: own.mean() for person, own in by_person.items()}
        n_positive = [int((own > 0).sum()) for own in by_person.values()]
        figure = f"{people.spread(means, max, 1, 2)} SD; cycles above 0: {sorted(n_positive)}"
        harness.show(name, figure)


def caps():
    model = another_persons_print()
    details = model.manifest.details | {"estimates_missing_channels": False}
    plain = replace(model, manifest=model.manifest.model_copy(update={"details": details}))
    found = {}
    for person, files in people.runs("motor").items():
        (eeg,) = recordings_of(files[:1])
        whole = predict_efp(eeg, model)[1]
        for size, names in CAPS.items():
            names = tuple(names.split())
            small = Recording.from_volts(Signal(eeg.sfreq, names), eeg.volts(names))
            for way, own in {"estimated": model, "plain average": plain}.items():
                pair = np.array([whole, predict_efp(small, own)[1]])
                r = np.corrcoef(pair[:, np.isfinite(pair).all(axis=0)])[0, 1]
                found.setdefault(f"{size} channels, {way}", {})[person] = r
    for name, by_person in found.items():
        harness.show(name, people.spread(by_person, scale=1, digits=2))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = [part for part in (laws, drift, caps) if part.__name__ in sys.argv]
    for part in parts or (laws, drift, caps):
        part()
