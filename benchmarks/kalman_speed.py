"""The Kalman stage's costs, and its step beside the full-size steady-state filter.

    python benchmarks/kalman_speed.py

Times are CPU time on one core.
"""

import time
from functools import partial

import numpy as np
from harness import show
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.head.electrodes import standard_positions
from rtsource.methods.sources.branches import plan_sources
from rtsource.methods.sources.kalman.design import Designer, DesignRequest
from rtsource.methods.sources.kalman.dynamics import LAPLACIAN_SCALE, Dynamics
from rtsource.methods.sources.kalman.filter import make_filter
from rtsource.methods.sources.kalman.model import SourceSpace, Tuning
from rtsource.methods.sources.settings import KalmanSettings
from rtsource.pipeline.branch import Cap
from rtsource.simulate.participant import Participant, ParticipantSettings

SFREQ = 100.0  # the rate that the stage works at, for alpha


class FullSizeFilter:
    """The steady-state filter over all 15,372 currents, with no reduction."""

    def __init__(self, lead_field, laplacian, dynamics):
        identity = sparse.eye_array(lead_field.shape[1])
        self.lead_field = lead_field
        self.a2 = dynamics.a2
        self.feedback = dynamics.a1 * identity + dynamics.b1 * sparse.kron(laplacian, np.eye(3))
        self.feedback = self.feedback.tocsr()
        self.gain = self._chandrasekhar(identity)
        self.state = np.zeros((2, lead_field.shape[1]))

    def advance(self, state):
        return np.stack([self.feedback @ state[0] + self.a2 * state[1], state[0]])

    def step(self, sample):
        self.state = self.advance(self.state)
        self.state += self.gain @ (sample - self.lead_field @ self.state[0])
        return self.state[0]

    def _chandrasekhar(self, identity):
        a2 = self.a2
        lead_field = self.lead_field
        precision = ((1 - a2) ** 2 * identity - self.feedback @ self.feedback) * (1 + a2) / (1 - a2)
        now = splu(precision.tocsc()).solve(lead_field.T)
        cross = np.stack([now, self.feedback @ now / (1 - a2)])
        innovations = lead_field @ now + np.eye(len(lead_field))
        change = self.advance(cross)
        weight = np.linalg.inv(innovations)
        while True:
            seen = lead_field @ change[0]
            step = change @ (weight @ seen.T)
            change = self.advance(change - cross @ np.linalg.solve(innovations, seen))
            cross = cross - step
            innovations = innovations - seen @ weight @ seen.T
            weight = weight + weight @ seen.T @ np.linalg.solve(innovations, seen @ weight)
            if np.linalg.norm(step) < 1e-6 * np.linalg.norm(cross):
                return cross @ np.linalg.inv(innovations)


def cpu_s(work, repeats=1):
    started = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - started) / repeats


def compare_steps(head, eeg):
    space = SourceSpace(head)
    band_hz = KalmanSettings().band_hz
    for name, dynamics in {
        "default dynamics": Dynamics.for_band(band_hz, SFREQ),
        "the paper's constants": Dynamics.paper(SFREQ),
    }.items():
        model = space.reduce(Tuning(dynamics, band_hz, KalmanSettings().snr))
        kalman = make_filter(model)[0]
        lead_field = (
            model.current_scale * model.whitener @ head.lead_field.reshape(len(head.channels), -1)
        )
        full = FullSizeFilter(lead_field, LAPLACIAN_SCALE * head.cortex.laplacian, dynamics)
        whitened = eeg @ model.whitener.T
        expected = np.array([full.step(sample) for sample in whitened])
        found = (
            kalman.run(eeg, kalman.rest()) @ model.modes.basis.reshape(lead_field.shape[1], -1).T
        )
        error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
        full_s = cpu_s(partial(full.step, whitened[0]), 200)
        fast_s = cpu_s(partial(kalman.run, eeg[:1], kalman.rest()), 20_000)
        figure = f"{1e6 * fast_s:.1f} µs against {1e6 * full_s:.0f} µs, {full_s / fast_s:.0f} times"
        show(f"One step, {name}", figure, ">= 50 times", full_s > 50 * fast_s)
        show(f"Error, {name}", f"{error:.1e}", "< 1e-3", error < 1e-3)


def time_jobs(head, eeg):
    good = np.ones(len(head.channels), bool)
    for changes in (
        {"weighting": "pca"},
        {"weighting": "qalpha"},
        {"weighting": "covariance"},
        {"dynamics": "fitted", "sharpen": 4},
    ):
        designer = Designer(head, SFREQ, KalmanSettings(**changes))
        job = partial(designer, DesignRequest(designer.first.tuning, good, eeg))
        job()
        job_ms = 1e3 * np.median([cpu_s(job) for _ in range(21)])
        target = ("< 50 ms", job_ms < 50) if "weighting" in changes else ()
        show(f"A new filter and read-out, {changes}", f"{job_ms:.0f} ms", *target)


def time_stage(channels):
    cap = Cap("cap", Signal(500.0, channels), (), None, Preprocessing(channels=channels))
    plan = partial(plan_sources, cap, KalmanSettings())
    stage = plan().make_stage(Signal(SFREQ, channels))
    block = np.random.default_rng(0).normal(scale=1e-5, size=(2, len(channels)))
    cpu_s(partial(stage.process, block), 200)
    block_us = 1e6 * cpu_s(partial(stage.process, block), 5000)
    show(
        f"{len(channels)} channels, 68 regions",
        f"set-up {cpu_s(plan):.2f} s, {block_us:.0f} µs for 20 ms",
    )


def main():
    participant = Participant(ParticipantSettings(sfreq=SFREQ, blinks_per_min=0))
    eeg = participant.read(round(20 * SFREQ))
    compare_steps(participant.head, eeg[:200])
    time_jobs(participant.head, eeg)
    time_stage(participant.head.channels)
    time_stage(tuple(standard_positions())[:256])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
