"""The sparse-coding paper's experiment, and again with a wrong head and real EEG as the noise.

    python benchmarks/sparse_accuracy.py [--trials N] [--seed N] [--only paper|hard]

One, three or five patches at random places carry wavelets, for 1 s at 250 Hz under 128 electrodes.
Each trial takes about 2 s, and there are 12 conditions. The defaults were chosen on other seeds.
"""

import argparse
import itertools

import harness  # noqa: F401
import mne
import numpy as np
from imaging_truth import RestingNoise, add_noise, mismatched_head
from mne.inverse_sparse.mxne_optim import mixed_norm_solver
from scipy.stats import ttest_rel
from sparse_trials import N_SAMPLES, SFREQ, best_correlation, earth_movers_mm, wavelets
from threadpoolctl import threadpool_limits

from rtsource.head.cortex import NO_REGION
from rtsource.head.model import make_head
from rtsource.methods.sources.maths.inverse import Estimate, sensor_basis
from rtsource.methods.sources.maths.loreta import Loreta
from rtsource.methods.sources.maths.msp import MultipleSparsePriors
from rtsource.methods.sources.maths.patches import green_patches
from rtsource.methods.sources.maths.sflex import Sflex
from rtsource.methods.sources.maths.sparse_coding import RATIOS, DynamicSparseCoding
from rtsource.methods.sources.settings import SparseCodingSettings

COUNTS = (1, 3, 5)
SNRS_DB = (-5, 0, 10, 15)
SCORES = (("Earth mover's distance, mm", "{:.1f}", -1), ("Best correlation", "{:.3f}", 1))
MIXED = ("90:30", "90:90", "30:90")
RIVALS = ("90:0", "0:90", "MSP", "MSP, plain", "S-FLEX")


class MixedNorm:
    """MNE's MxNE solver over all sources, with its usual depth weighting and debiasing."""

    def __init__(self, head, strength=0.4):
        self._basis = sensor_basis(head.normal_lead_field)
        self._strength = strength
        gain = self._basis.T @ head.normal_lead_field
        self._scales = np.linalg.norm(gain, axis=0) ** -0.8
        self._gain = gain * self._scales

    def solve(self, eeg):
        times, sizes, maps = np.linalg.svd(eeg @ self._basis, full_matrices=False)
        data = maps.T * sizes / np.linalg.norm(sizes)
        alpha = self._strength * np.linalg.norm(self._gain.T @ data, axis=1).max()
        rows, active, _ = mixed_norm_solver(data, self._gain, alpha, tol=1e-4, solver="cd")
        patterns = np.zeros((len(active), 1, len(rows)))
        patterns[active, 0] = np.diag(self._scales[active])
        return Estimate(patterns, times @ rows.T * np.linalg.norm(sizes))


def make_methods(head):
    return {
        **{r: DynamicSparseCoding(head, SFREQ, SparseCodingSettings(ratio=r)) for r in RATIOS},
        "LORETA": Loreta(head),
        "MSP": MultipleSparsePriors(head),
        "MSP, plain": MultipleSparsePriors(head, noise_floor=1e-4, variance_cost=0),
        "S-FLEX": Sflex(head),
        "MNE's MxNE": MixedNorm(head),
    }


def draw_sources(cortex, count, rng):
    centres = rng.choice(np.flatnonzero(cortex.region_index != NO_REGION), count, replace=False)
    return green_patches(cortex, centres).toarray(), wavelets(count, rng)


def print_chance(cortex, seed):
    """Score the truth of one trial as the estimate of another."""
    rng = np.random.default_rng(seed)
    places = cortex.positions_mm
    scores = []
    for count in COUNTS * 40:
        drawn = [draw_sources(cortex, count, rng) for _ in range(2)]
        true, guess = (Estimate(patches[:, None], courses) for patches, courses in drawn)
        distance = earth_movers_mm(places, true.power(), places, guess.power())
        scores.append((distance, best_correlation(true.courses, guess)))
    print("Chance: {:.0f} mm, and a correlation of {:.2f}\n".format(*np.mean(scores, axis=0)))


def run_trials(methods, cortex, truth, draw_noise, n_trials, seed):
    """Return the scores, by score, method, number of sources, SNR and trial."""
    scores = np.empty((2, len(methods), len(COUNTS), len(SNRS_DB), n_trials))
    for count, snr, trial in np.ndindex(scores.shape[2:]):
        rng = np.random.default_rng([seed, count, snr, trial])
        patches, courses = draw_sources(cortex, COUNTS[count], rng)
        eeg = add_noise(
            courses @ (truth.normal_lead_field @ patches).T, draw_noise(rng), SNRS_DB[snr]
        )
        true_power = Estimate(patches[:, None], courses).power()
        for index, method in enumerate(methods.values()):
            estimate = method.solve(eeg)
            scores[:, index, count, snr, trial] = (
                earth_movers_mm(
                    truth.cortex.positions_mm, true_power, cortex.positions_mm, estimate.power()
                ),
                best_correlation(courses, estimate),
            )
    return scores


def print_table(columns, rows):
    for cells in (columns, ["---"] * len(columns), *rows):
        print("|", " | ".join(cells), "|")
    print(flush=True)


def verdict(ours, theirs):
    """Return + if ``ours`` is higher and - if lower, once for p < 0.05 and twice for p < 0.01."""
    test = ttest_rel(ours.ravel(), theirs.ravel())
    return "+-"[int(test.statistic < 0)] * sum(test.pvalue < p for p in (0.05, 0.01)) or "="


def report(names, scores):
    for (title, form, better), values in zip(SCORES, scores, strict=True):
        means = np.c_[
            values.mean(axis=(1, 3)), values.mean(axis=(2, 3)), values.mean(axis=(1, 2, 3))
        ]
        print_table(
            [title, *(f"{snr} dB" for snr in SNRS_DB), *(f"{n} active" for n in COUNTS), "All"],
            [[name, *map(form.format, row)] for name, row in zip(names, means, strict=True)],
        )
        merit = dict(zip(names, better * values, strict=True))
        print_table(
            ["Row better (+) or worse (-)", *names],
            [[a, *("" if a == b else verdict(merit[a], merit[b]) for b in names)] for a in names],
        )
        lead = np.mean([merit[a] - merit[b] for a, b in itertools.product(MIXED, RIVALS)], axis=0)
        leads = ", ".join(map(form.format, lead.mean(axis=(1, 2))))
        print(f"Mean lead of the mixed ratios over {'; '.join(RIVALS)}, by sources: {leads}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30, help="for each condition")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=("paper", "hard"))
    options = parser.parse_args()
    positions = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]
    head = make_head(list(positions), positions)
    methods = make_methods(head)
    print_chance(head.cortex, options.seed)

    def experiment(title, truth, draw_noise):
        print(f"## {title}; {options.trials} simulated trials for each condition\n")
        scores = run_trials(methods, head.cortex, truth, draw_noise, options.trials, options.seed)
        report(list(methods), scores)

    if options.only != "hard":
        experiment("One head, white noise", head, lambda rng: rng.normal(size=(N_SAMPLES, 128)))
    if options.only != "paper":
        truth = mismatched_head(head.channels, positions, options.seed)
        rest = RestingNoise(head.channels, SFREQ, positions)
        experiment("A wrong head, resting EEG", truth, lambda rng: rest.draw(N_SAMPLES, rng))


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
