"""The channel guard, the artifact gate, ASR and blink removal: speed, and effect on real EEG.

``--plot FILE`` draws the gate on the OpenBCI recording. ASR is compared with mne-denoise if that
is installed.
"""

import argparse
import time
from importlib.util import find_spec

import numpy as np
from harness import data_folder, show
from threadpoolctl import threadpool_limits

from rtsource.core.signal import Signal
from rtsource.core.stage import GATE_LAG_S
from rtsource.dsp.design import butter_sos, notch_sos
from rtsource.dsp.filters import SosFilter
from rtsource.io.recordings import read_recording
from rtsource.quality.asr import Asr
from rtsource.quality.blinks import BlinkRemover
from rtsource.quality.gate import SETTLE_S, ArtifactGate
from rtsource.quality.guard import ChannelGuard
from rtsource.simulate.participant import Participant, ParticipantSettings

PEOPLE = ("S001", "S002", "S003", "S015")
EYES_CLOSED = [f"eegmmidb/{person}R02.edf" for person in PEOPLE]
EYES_OPEN = [f"eegmmidb/{person}R01.edf" for person in PEOPLE]
CLINICAL = [f"eegmat/Subject0{number}_1.edf" for number in range(4)]


def load(name, stop_s=59):
    recording = read_recording(data_folder() / name, stop_s=stop_s)
    return recording.signal, recording.volts()


def filtered(signal, samples):
    sos = np.vstack([butter_sos(2, 1.0, "highpass", signal.sfreq), notch_sos(60, signal.sfreq)])
    return SosFilter(signal, sos).process(samples)


def percent(shares):
    return ", ".join(f"{share:.0%}" for share in shares)


def block_times(kinds, signal, samples):
    """Return the CPU time of each 20 ms block, after a run that loads the kernels."""
    for length in (len(samples) // 2, len(samples)):
        stages, times = [kind(signal) for kind in kinds], []
        for block in samples[:length].reshape(-1, signal.n_samples(0.02), samples.shape[1]):
            start = time.thread_time()
            for stage in stages:
                rows = stage.process(block)
                block = rows if rows.shape == block.shape else block
            times.append(time.thread_time() - start)
    return np.array(times)


def speed():
    person = Participant(ParticipantSettings(states=("eyes_open",), blinks_per_min=20))
    signal, samples = person.signal, person.read(30_000)
    mean_us = block_times([ChannelGuard, ArtifactGate], signal, samples).mean() * 1e6
    show("Guard and gate, 64 channels at 500 Hz", f"{mean_us:.0f} µs a block", "40", mean_us <= 40)
    ms = block_times([BlinkRemover, Asr], signal, filtered(signal, samples)) * 1e3
    figure = f"{ms.mean():.2f} ms a block, {ms.max():.1f} at most"
    show("Blink removal and ASR, the same", figure, "0.7", ms.mean() <= 0.7)

    signal = Signal(2000.0, tuple(map(str, range(256))))
    samples = np.random.default_rng(0).normal(scale=10e-6, size=(40_000, 256))
    samples[34_000:36_000, :5] *= 30
    for kinds in ([ChannelGuard, ArtifactGate], [BlinkRemover, Asr]):
        ms = block_times(kinds, signal, samples) * 1e3
        what = " and ".join(kind.__name__ for kind in kinds)
        show(f"{what}, 256 channels at 2 kHz", f"{ms.mean():.2f} ms, {ms.max():.1f} at most")


def gate():
    groups = {"eyes closed": EYES_CLOSED, "eyes open": EYES_OPEN, "19 channels at rest": CLINICAL}
    for group, names in groups.items():
        shares = [
            ArtifactGate(signal).process(samples)[signal.n_samples(SETTLE_S) :].mean()
            for signal, samples in map(load, names)
        ]
        show(f"Gate open, {group}", percent(shares))
    for group, names in (("64 channels", EYES_CLOSED), ("19 channels", CLINICAL)):
        for size_uv in (100, 150, 250):
            lags_s = np.concatenate([blink_lags_s(*load(name), size_uv) for name in names])
            caught, in_time = np.isfinite(lags_s).mean(), (lags_s <= GATE_LAG_S).mean()
            figure = f"{caught:.0%} of {len(lags_s)} caught, {in_time:.0%} within {GATE_LAG_S} s"
            show(f"Simulated blinks of {size_uv} µV in real EEG, {group}", figure)


def blink_lags_s(signal, samples, size_uv):
    """Add blinks where the gate was open, and return how long it took to close on each."""
    gains = {"Fp": 1.0, "AF": 0.6}
    pattern = [gains.get(name[:2], 0.3 if name[0] == "F" else 0.05) for name in signal.channels]
    blink = np.outer(np.hanning(signal.n_samples(0.3)), pattern) * size_uv * 1e-6
    before, n_wait = ArtifactGate(signal).process(samples), signal.n_samples(0.5)
    onsets = [signal.n_samples(second) for second in range(4, 57, 3)]
    onsets = [onset for onset in onsets if before[onset : onset + n_wait].all()]
    for onset in onsets:
        samples[onset : onset + len(blink)] += blink
    closed = ArtifactGate(signal).process(samples)[:, 0] == 0
    spans = [closed[onset : onset + n_wait] for onset in onsets]
    return [span.argmax() / signal.sfreq if span.any() else np.inf for span in spans]


def cleaners():
    """Run each cleaner over a minute with open eyes, and then a minute with closed eyes."""
    methods = {
        "Blink removal": lambda signal, samples: BlinkRemover(signal).process(samples),
        "ASR": lambda signal, samples: Asr(signal, 20).process(samples),
    }
    if find_spec("mne_denoise"):
        methods["mne-denoise ASR"] = reference_asr
    for method, clean in methods.items():
        peaks, alphas = [], []
        for names in zip(EYES_OPEN, EYES_CLOSED, strict=True):
            (signal, opened), (_, closed) = map(load, names)
            before = np.vstack([filtered(signal, opened), filtered(signal, closed)])
            both = np.stack([before, clean(signal, before)])
            front, back = signal.columns(["Fp1", "Oz"])
            late = both[:, len(opened) // 2 : len(opened), front]
            peaks.append(np.divide(*late.std(axis=1)[::-1]))
            spectra = np.abs(np.fft.rfft(both[:, len(opened) :, back])) ** 2
            hz = np.fft.rfftfreq(len(closed), 1 / signal.sfreq)
            alphas.append(np.divide(*spectra[:, (hz >= 8) & (hz <= 13)].sum(axis=1)[::-1]))
        show(f"{method}, rms left at Fp1 with open eyes", percent(peaks))
        show(f"{method}, alpha power left at Oz with closed eyes", percent(alphas))


def reference_asr(signal, samples):
    from mne_denoise.asr import ASR

    fitted = ASR(sfreq=signal.sfreq, cutoff=20, verbose=False).fit(samples[: len(samples) // 2].T)
    return fitted.transform(samples.T).T


def plot(path):
    from matplotlib.figure import Figure

    signal, samples = load("formats/OpenBCI_GUI-v6-blinks-jawClench-alpha.txt", None)
    closed = ArtifactGate(signal).process(samples)[:, 0] == 0
    times, rows = np.arange(len(samples)) / signal.sfreq, -400 * np.arange(8)
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(times, filtered(signal, samples) * 1e6 + rows, color="0.15", linewidth=0.3)
    axes.fill_between(times, -3200, 400, where=closed, color="#e69f00", alpha=0.35, linewidth=0)
    axes.set(xlim=(0, times[-1]), ylim=(-3200, 400), xlabel="Seconds")
    axes.set(yticks=rows, yticklabels=signal.channels, title="Shaded: gate closed. Rows: 400 µV")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", metavar="FILE")
    arguments = parser.parse_args()
    with threadpool_limits(1):
        if arguments.plot:
            plot(arguments.plot)
        else:
            speed()
            gate()
            cleaners()
