"""The Kalman paper's experiment, beside MNE's solvers, and again with a wrong head and real noise.

    python benchmarks/kalman_accuracy.py [--trials N] [--seed N]

One random source carries three sines from 8 to 12 Hz, for 1 s at 1,000 Hz under 32 electrodes. The
error is the distance from each sample's peak to that source. The defaults were chosen on seed 1.
The paper's 100 trials take about 20 minutes.
"""

import argparse
from collections import defaultdict

import mne
import numpy as np
from harness import show
from imaging_truth import RestingNoise, add_noise, mismatched_head, mne_forward
from mne.minimum_norm import apply_inverse, make_inverse_operator

from rtsource.core.signal import Signal
from rtsource.dsp.design import butter_sos
from rtsource.dsp.filters import SosFilter
from rtsource.head.model import make_head
from rtsource.methods.sources.kalman.design import filter_and_map
from rtsource.methods.sources.kalman.dynamics import LAPLACIAN_SCALE, Dynamics
from rtsource.methods.sources.kalman.filter import make_filter
from rtsource.methods.sources.kalman.learning import learn
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.kalman.offline import KalmanSmoother
from rtsource.methods.sources.settings import KalmanSettings

CHANNELS = (  # noqa: SIM905
    "Fp1 AF3 F3 F7 FC5 FC1 C3 T7 CP5 CP1 P3 P7 PO3 O1 Oz Pz "
    "Fp2 AF4 Fz F4 F8 FC6 FC2 Cz C4 T8 CP6 CP2 P4 P8 PO4 O2"
).split()
SFREQ = 1000.0
N_SAMPLES = 1000
SNRS_DB = (1, 5, 10, 15, 20, 25)
SCORED = slice(5, None, 10)  # neighbouring samples of a 10 Hz wave tell the same
REFERENCE = "sLORETA"
DEFAULT = "Kalman smoother (default)"


def generate(head, source, nonlinear, phases):
    """Return the scalp EEG of the paper's dynamics, driven at one source."""
    paper = Dynamics.paper(SFREQ)
    laplacian = LAPLACIAN_SCALE * head.cortex.laplacian
    # The coupling is weak, and nothing measurable travels further.
    near = np.flatnonzero(head.cortex.distances_mm(head.cortex.positions_mm[source]) < 30)
    laplacian = laplacian[near][:, near].toarray()
    times = np.arange(N_SAMPLES)[:, None] / SFREQ
    drive = np.sin(2 * np.pi * times * [8, 10, 12] + phases).sum(axis=1)
    x = np.zeros((N_SAMPLES + 2, len(near)))
    for t in range(N_SAMPLES):
        last = x[t + 1]
        x[t + 2] = paper.a1 * last + paper.b1 * laplacian @ last + paper.a2 * x[t]
        x[t + 2] += drive[t] * (near == source) + nonlinear * (0.01 * last**2 - 0.001 * last**3)
    return 1e-8 * x[2:] @ head.normal_lead_field[:, near].T


def peaks(patterns, courses):
    """Return the strongest source at each scored sample; patterns are (n_sources, 3, k)."""
    flat = patterns.reshape(-1, patterns.shape[2]).astype(np.float32, copy=False)
    scaled = (courses[SCORED] / np.abs(courses).max()).astype(np.float32)
    currents = (flat @ scaled.T).reshape(len(patterns), 3, -1)
    return np.einsum("sxt,sxt->st", currents, currents).argmax(axis=0)


class MneSolvers:
    """MNE's linear solvers are tried at their usual λ² = 1/9 and at the true SNR."""

    def __init__(self, head):
        self.info, self.forward = mne_forward(head, SFREQ)
        self.kernels = {}
        white = self.covariance(1e-12 * np.eye(len(CHANNELS)))
        operator = make_inverse_operator(self.info, self.forward, white, loose=1.0, depth=None)
        for method in ("MNE", "sLORETA", "eLORETA"):
            for snr_db in (None, *SNRS_DB):
                lambda2 = 1 / 9 if snr_db is None else 10 ** (-snr_db / 10)
                self.kernels[method, snr_db] = self.kernel(operator, method, lambda2)

    def covariance(self, matrix):
        return mne.Covariance(matrix, CHANNELS, [], self.info["projs"], N_SAMPLES)

    def kernel(self, operator, method, lambda2):
        identity = mne.EvokedArray(np.eye(len(CHANNELS)), self.info)
        kernel = apply_inverse(identity, operator, lambda2, method, pick_ori="vector").data
        return (kernel / np.abs(kernel).max()).astype(np.float32)

    def solve(self, eeg, snr_db):
        banded = mne.filter.filter_data(eeg.T, SFREQ, 7, 13, method="iir").T
        for variant in (None, snr_db):
            for method in ("MNE", "sLORETA", "eLORETA"):
                name = "Minimum norm" if method == "MNE" else method
                yield (name, variant is None), peaks(self.kernels[method, variant], eeg)
            kernel = self.kernels["sLORETA", variant]
            yield ("sLORETA, 7-13 Hz", variant is None), peaks(kernel, banded)
            power = np.einsum("sxc,sxc->s", kernel @ (banded.T @ banded), kernel)
            yield ("sLORETA, 7-13 Hz, one peak a trial", variant is None), power.argmax()
        beamformer = mne.beamformer.make_lcmv(
            self.info, self.forward, self.covariance(eeg.T @ eeg), reg=0.05, pick_ori=None
        )
        weights = (beamformer["weights"] @ beamformer["whitener"]).reshape(-1, 3, len(CHANNELS))
        yield ("LCMV", True), peaks(weights / np.abs(weights).max(), eeg)


class KalmanSolvers:
    def __init__(self, head):
        self.space = SourceSpace(head)
        live = KalmanSettings()
        self.tuning = Tuning(Dynamics.for_band(live.band_hz, SFREQ), live.band_hz, live.snr)
        self.band_pass = butter_sos(2, live.band_hz, "bandpass", SFREQ)
        self.live = filter_and_map(self.space, self.tuning)
        self.smoother = KalmanSmoother(head, SFREQ, weighting="uniform")

    def solve(self, eeg, snr_db):
        eeg = np.ascontiguousarray(eeg)
        paper = Tuning(Dynamics.paper(SFREQ), (0.0, SFREQ / 2), 10 ** (snr_db / 10))
        for weighting in ("uniform", "pca", "qalpha"):
            model = self.space.reduce(learn(self.space, paper, eeg, weighting=weighting))
            kalman = make_filter(model)[0]
            found = peaks(model.modes.basis, kalman.run(eeg, kalman.rest()))
            yield (f"Kalman as published, {weighting}", True), found
        # The live stage band-passes first, causally.
        banded = SosFilter(Signal(SFREQ, tuple(CHANNELS)), self.band_pass).process(eeg)
        weighted = learn(self.space, self.tuning, banded, weighting="qalpha")
        for name, (kalman, sources) in {
            "Kalman filter (live default)": self.live,
            "Kalman filter, qalpha": filter_and_map(self.space, weighted),
        }.items():
            courses = kalman.run(banded, kalman.rest()) @ sources.components.T
            yield (name, True), peaks(sources.patterns, courses)
        estimate = self.smoother.solve(eeg)
        yield (DEFAULT, True), peaks(estimate.patterns, estimate.courses)


def trial_errors(truth, solvers, resting, rng):
    """Yield (generator, method, SNR) and the error in mm, for one random source."""
    grid = solvers[1].space.cortex
    mne_solvers, kalman = solvers
    source = rng.choice(np.flatnonzero(grid.region_index >= 0))
    phases = rng.uniform(0, 2 * np.pi, 3)
    distances_mm = grid.distances_mm(truth.cortex.positions_mm[source])
    noise = resting.draw(N_SAMPLES, rng) if resting else rng.normal(size=(N_SAMPLES, len(CHANNELS)))
    for generator in ("linear", "nonlinear"):
        signal = generate(truth, source, generator == "nonlinear", phases)
        for snr_db in SNRS_DB:
            eeg = add_noise(signal, noise, snr_db)
            found = dict([*mne_solvers.solve(eeg, snr_db), *kalman.solve(eeg, snr_db)])
            for method, sources in found.items():
                yield (generator, method, snr_db), distances_mm[sources].mean()


def report(title, errors):
    for generator in ("linear", "nonlinear"):
        table = {}
        for name, variant in dict.fromkeys(method for _, method, _ in errors):
            means = [np.mean(errors[generator, (name, variant), snr]) for snr in SNRS_DB]
            table[name] = np.minimum(means, table.get(name, np.inf))
        print(f"\n{title}, {generator} generator: mean error in mm\n")
        print("| Method | " + " | ".join(f"{snr} dB" for snr in SNRS_DB) + " |")
        print("|---" * (len(SNRS_DB) + 1) + "|")
        for name, means in table.items():
            print(f"| {name} | " + " | ".join(f"{mean:.1f}" for mean in means) + " |")
        for name in (DEFAULT, "Kalman filter (live default)"):
            cuts = 1 - table[name] / table[REFERENCE]
            figure = f"{cuts.min():.0%} to {cuts.max():.0%} below sLORETA"
            show(name, figure, "30% or more at every SNR", cuts.min() >= 0.3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    head = make_head(CHANNELS)
    solvers = MneSolvers(head), KalmanSolvers(head)
    cases = {
        "Same head, white noise": (head, None),
        "Mismatched head, resting EEG as noise": (
            mismatched_head(CHANNELS, seed=arguments.seed),
            RestingNoise(CHANNELS, SFREQ),
        ),
    }
    for title, (truth, resting) in cases.items():
        rng = np.random.default_rng(arguments.seed)
        errors = defaultdict(list)
        for _ in range(arguments.trials):
            for key, error_mm in trial_errors(truth, solvers, resting, rng):
                errors[key].append(error_mm)
        report(title, errors)


if __name__ == "__main__":
    main()
