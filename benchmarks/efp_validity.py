"""Whether the finger-print's p-values can be believed, and the paper's experiment, simulated.

With --all-electrodes, the null targets choose among all 64 electrodes, which takes some minutes.
"""

import sys
from dataclasses import replace

import numpy as np
from harness import ROOT, data_folder, show
from threadpoolctl import threadpool_limits

from rtsource.methods.efp.maths.validation import Validation

sys.path.insert(0, str(ROOT))

from rtsource.methods.efp.file import from_model_file
from rtsource.methods.efp.maths import chance
from rtsource.methods.efp.maths.baselines import fixed_response_baselines
from rtsource.methods.efp.maths.choice import choose
from rtsource.methods.efp.maths.dataset import standardise_runs
from rtsource.methods.efp.maths.fit import fit_print
from rtsource.methods.efp.maths.folds import make_outer_folds
from rtsource.methods.efp.maths.selection import scores, tested_rows
from rtsource.methods.efp.maths.target import nuisance_basis, remove_nuisance
from rtsource.methods.efp.training.brain import ScoredVolumes, specificity
from rtsource.methods.efp.training.inputs import read_scans
from rtsource.methods.efp.training.preparation import prepare
from rtsource.methods.efp.training.settings import EfpTraining
from tests.methods.efp.eyes import eyes_experiment
from tests.methods.efp.planted import peak, slow_noise, train

FOLDER = data_folder() / "bold" / "planted"
FEW = ("P3", "Fz", "C4", "Oz")
N_NULLS = 200
N_SHIFTS = 99


def null_targets(electrodes):
    scans = read_scans(FOLDER / "null.tsv", tr_s=2).scans
    prepared = prepare(scans, EfpTraining(tr_s=2, electrodes=electrodes))
    data = prepared.data
    columns = []
    found = fit_print(data, prepared.electrodes, Validation()).scores
    show("null.tsv", f"r {found['r']:.2f}, p {found['p']:.2f}", "p over 0.05", found["p"] > 0.05)
    for seed in range(N_NULLS):
        rng = np.random.default_rng(seed)
        runs = []
        for scan, volumes in zip(scans, prepared.volumes, strict=True):
            noise = slow_noise(rng, len(scan.bold), 2.0)  # it forgets in two volumes
            runs.append(remove_nuisance(noise, nuisance_basis(np.arange(len(noise)), 2.0))[volumes])
        target = standardise_runs(np.concatenate(runs), data.rows)
        columns.append(target[chance.shifted_rows(data.rows, N_SHIFTS, rng)])
    targets = standardise_runs(np.hstack(columns), data.rows)
    folds = make_outer_folds(data.rows, repeats=2)
    predictions = choose(data, targets, folds).predictions
    r = scores(predictions, targets[tested_rows(folds)])[0]
    r = r.reshape(N_NULLS, -1)
    p = np.array([chance.rank_p(own[0], own[1:]) for own in r])
    below = (p < 0.05).sum()
    show(
        f"Null targets with p < 0.05, {data.n_electrodes} electrodes",
        f"{below} of {N_NULLS}",
        "8%",
        below <= 0.08 * N_NULLS,
    )
    leads = []
    specific = []
    tested = tested_rows(folds)
    for number, prediction in enumerate(predictions[:, :: 1 + N_SHIFTS].T):
        data.target = targets[:, number * (1 + N_SHIFTS)]
        rivals = fixed_response_baselines(data, folds).values()
        leads += [rival.against(prediction, data, tested)["p"] for rival in rivals]
        specific.append(
            specific_p(prepared, prediction, tested, data.target, number, r[number, 1:])
        )
    for name, values in (("leads over a baseline", leads), ("specific correlations", specific)):
        share = np.mean(np.less(values, 0.05))
        show(f"Null {name} with p < 0.05", f"{share:.1%} of {len(values)}", "8%", share <= 0.08)
    show("Their mean r and mean p", f"{r[:, 0].mean():.3f}, {p.mean():.2f}")


def specific_p(prepared, prediction, tested, target, seed, null_r):
    rng = np.random.default_rng([seed, 1])
    run = prepared.data.rows.run
    prediction = np.bincount(tested, prediction)
    stretches = []
    for number, (scan, volumes) in enumerate(zip(prepared.scans, prepared.volumes, strict=True)):
        bold = np.zeros(len(scan.bold))
        whole = slow_noise(rng, len(scan.bold), 2.0)
        bold[volumes] = target[run == number]
        scan = replace(scan, bold=bold + whole, global_signal=whole)
        stretches.append(ScoredVolumes(scan, volumes, prediction[run == number]))
    return specificity(stretches, 2.0, null_r)["specific_p"]


def eyes():
    for region, scan in zip(("Visual cortex", "Amygdala"), eyes_experiment(0, 600), strict=True):
        for rate, upsample in (("the scanner's rate", False), ("4 Hz", True)):
            model = train([scan], validation={"upsample": upsample})
            found = model.manifest.scores
            peaks = (peak(from_model_file(model), hz) for hz in (6, 10))
            theta, alpha = (f"{weight:+.3f} at {delay_s:g} s" for delay_s, weight in peaks)
            text = f"{found['electrode']}, r {found['r']:.2f}, theta {theta}, alpha {alpha}"
            show(f"{region}, fitted at {rate}", f"{text} (chance {found['chance_r']:.2f})")


def planted_at_both_rates():
    scans = read_scans(FOLDER / "planted.tsv", tr_s=2).scans
    for rate, upsample in (("the scanner's rate", False), ("4 Hz", True)):
        validation = {"upsample": upsample, "lasso": not upsample, "repeats": 2}
        found = train(scans, validation=validation, electrodes=("P3",)).manifest.scores
        lasso = "" if upsample else f", the lasso {found['baselines']['lasso']['r']:.3f}"
        show(f"Planted, P3, fitted at {rate}", f"r {found['r']:.3f}{lasso}")


if __name__ == "__main__":
    with threadpool_limits(1):
        null_targets(None if "--all-electrodes" in sys.argv else FEW)
        eyes()
        planted_at_both_rates()
