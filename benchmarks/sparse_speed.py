"""The speed of the sparse methods and of the simulator, in CPU seconds on one core."""

import time

import harness
import mne
import numpy as np
from imaging_truth import add_noise
from sparse_trials import SFREQ, smoothed_fista, wavelets
from threadpoolctl import threadpool_limits

from rtsource.head.model import make_head
from rtsource.head.regions import atlas_regions
from rtsource.methods.sources.inverses import make_method
from rtsource.methods.sources.maths.patches import green_patches, patch_dictionary
from rtsource.methods.sources.maths.sparse_coding import RATIOS, SparseCoder
from rtsource.methods.sources.maths.sparse_solver import solve_sparse
from rtsource.methods.sources.settings import SparseCodingSettings, SparseSettings
from rtsource.methods.sources.stages.sparse import RegionCoder
from rtsource.simulate.participant import ParticipantSettings
from rtsource.simulate.run import simulate_run

WITHIN = 1e-3
FISTA_LIMIT = 40  # times our own duration
FISTA_SMOOTHINGS = (1e-7, 3e-7, 1e-6)  # μ over the optimum; the fastest lies among these


def timed(function, *arguments):
    start = time.process_time()
    result = function(*arguments)
    return time.process_time() - start, result


def make_trial(head, n_sources, snr_db):
    rng = np.random.default_rng([n_sources, snr_db + 100])
    patches = green_patches(head.cortex, rng.choice(head.cortex.n_sources, n_sources))
    clean = wavelets(n_sources, rng) @ (head.normal_lead_field @ patches).T
    return add_noise(clean, rng.normal(size=clean.shape), snr_db)


def time_ratios(dictionary, trials):
    for ratio in RATIOS:
        coder = SparseCoder(dictionary.gain, SparseCodingSettings(ratio=ratio))
        coder((trials[0] @ dictionary.basis).T)  # compiles
        seconds, solutions = zip(
            *(timed(coder, (eeg @ dictionary.basis).T) for eeg in trials), strict=True
        )
        met = max(seconds) < 0.5 and max(solution.gap for solution in solutions) <= WITHIN
        figure = f"median {np.median(seconds):.3f} s, slowest {max(seconds):.3f} s"
        harness.show(f"Sparse coding {ratio}, proved within 0.1%", figure, "under 0.5 s", met)


def race_fista(dictionary, eeg, ratio):
    """FISTA is told the optimum, and is not charged for the checks; we must prove our accuracy."""
    gain = dictionary.gain
    data = np.ascontiguousarray((eeg @ dictionary.basis).T)
    coder = SparseCoder(gain, SparseCodingSettings(ratio=ratio))
    penalty = coder.penalty(data)
    ours_s = timed(coder, data)[0]
    optimum = solve_sparse(gain, data, penalty, 1e-6).objective
    attempts = []
    for smoothing in FISTA_SMOOTHINGS:
        iterates = smoothed_fista(gain, data, penalty, smoothing * optimum)
        spent_s = 0.0
        excess = np.inf
        while excess > WITHIN and spent_s < FISTA_LIMIT * ours_s:
            seconds, rows = timed(lambda steps: [next(steps) for _ in range(10)][-1], iterates)
            spent_s += seconds
            excess = (np.sum((data - gain @ rows) ** 2) + penalty.value(rows)) / optimum - 1
        attempts.append((max(excess, WITHIN), spent_s))
    excess, spent_s = min(attempts)
    outcome = "there" if excess <= WITHIN else f"still {excess:.2%} away"
    harness.show(
        f"Smoothed FISTA {ratio}",
        f"{outcome} after {spent_s:.2f} s, {spent_s / ours_s:.0f} times our {ours_s:.3f} s",
        "20 times or more",
        spent_s >= 20 * ours_s,
    )


def time_long_inputs():
    seconds, run = timed(simulate_run, ParticipantSettings(), 60)
    harness.show("Simulating 64 channels at 500 Hz", f"{60 / seconds:.0f} times real time")
    head = make_head(run.signal.channels)
    for name in ("loreta", "msp", "sflex", "dsc"):
        start = time.process_time()
        make_method(name, head, 500).solve(run.activity.eeg).power()
        seconds = time.process_time() - start
        harness.show(
            f"That minute, unfiltered, by {name}", f"{seconds:.2f} s", "under 20 s", seconds < 20
        )
    coder = RegionCoder.for_head(head, atlas_regions(head.cortex), SparseSettings())
    alpha = mne.filter.filter_data(run.activity.eeg.T, 500, 8, 13, verbose="error").T[::5]
    seconds = [timed(coder, window)[0] for window in np.split(alpha, 60)]
    figure = f"median {np.median(seconds):.3f} s, slowest {max(seconds):.3f} s"
    harness.show("A live window of 1 s, 68 regions", figure, "under 0.25 s", max(seconds) < 0.25)


def main():
    positions = mne.channels.make_standard_montage("biosemi128").get_positions()["ch_pos"]
    head = make_head(list(positions), positions)
    dictionary = patch_dictionary(head)
    trials = [make_trial(head, n, snr_db) for n in (1, 3, 5) for snr_db in (-5, 0, 10, 15)]
    print(f"128 channels, 512 patches, 250 samples; {len(trials)} simulated trials")
    time_ratios(dictionary, trials)
    for ratio in ("90:30", "90:90", "30:90"):
        race_fista(dictionary, make_trial(head, 3, 10), ratio)
    msp = make_method("msp", head, SFREQ)
    slowest = max(timed(msp.solve, eeg)[0] for eeg in trials)
    harness.show("MSP, slowest trial", f"{slowest:.3f} s", "under 1 s", slowest < 1)
    time_long_inputs()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
