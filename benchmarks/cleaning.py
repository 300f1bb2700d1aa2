"""The speed of the guard, the gate, ASR and blink removal, and the last two's effect on real EEG.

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
from rtsource.core.support import Support
from rtsource.dsp.design import butter_sos, notch_sos
from rtsource.dsp.filters import SosFilter
from rtsource.head.electrodes import standard_positions
from rtsource.io.recording import Recording
from rtsource.pipeline.screening import find_artifacts
from rtsource.quality.cleaning.asr import Asr
from rtsource.quality.cleaning.blinks import BlinkRemover
from rtsource.quality.gate.artifact_gate import ArtifactGate
from rtsource.quality.guard.channel_guard import ChannelGuard
from rtsource.quality.settings import GateSettings, Screening
from rtsource.simulate.participant import Participant, ParticipantSettings
from rtsource.store.opening import read_recording

PEOPLE = ("S001", "S002", "S003", "S015")
EYES_CLOSED = [f"eegmmidb/{person}R02.edf" for person in PEOPLE]
EYES_OPEN = [f"eegmmidb/{person}R01.edf" for person in PEOPLE]


def load(name, stop_s=59):
    recording = read_recording(data_folder() / name, stop_s=stop_s)
    return recording.signal, recording.volts()


def filtered(signal, samples):
    sos = np.vstack([butter_sos(2, 1.0, "highpass", signal.sfreq), notch_sos(60, signal.sfreq)])
    return SosFilter(signal, sos).process(samples)


def percent(shares):
    return ", ".join(f"{share:.0%}" for share in shares)


def guard_and_gate(signal):
    """Return the work on one block, for the supports of the default config."""
    guard = ChannelGuard(signal)
    channels = signal.channels
    supports = [Support(channels[-3:], band_hz) for band_hz in ((4, 7), (8, 13))]
    supports.append(Support(channels, (8, 13), reference=channels))
    gate = ArtifactGate(signal, supports, GateSettings(), standard_positions())
    return lambda block: (gate.judge(guard.process(block)), gate.learn())


def blinks_and_asr(signal):
    remover = BlinkRemover(signal, standard_positions())
    asr = Asr(signal)
    return lambda block: asr.process(remover.process(block))


def block_times(make, signal, samples):
    """Return the CPU time of each 20 ms block, after a run that loads the kernels."""
    for length in (len(samples) // 2, len(samples)):
        work = make(signal)
        times = []
        for block in samples[:length].reshape(-1, signal.n_samples(0.02), samples.shape[1]):
            start = time.thread_time()
            work(block)
            times.append(time.thread_time() - start)
    return np.array(times)


def speed():
    person = Participant(ParticipantSettings(states=("eyes_open",), blinks_per_min=20))
    signal = person.signal
    samples = person.read(30_000)
    mean_us = block_times(guard_and_gate, signal, samples).mean() * 1e6
    show("Guard and gate, 64 channels at 500 Hz", f"{mean_us:.0f} µs a block", "40", mean_us <= 40)
    ms = block_times(blinks_and_asr, signal, filtered(signal, samples)) * 1e3
    figure = f"{ms.mean():.2f} ms a block, {ms.max():.1f} at most"
    show("Blink removal and ASR, the same", figure, "0.7", ms.mean() <= 0.7)

    signal = Signal(2000.0, tuple(map(str, range(256))))
    samples = np.random.default_rng(0).normal(scale=10e-6, size=(40_000, 256))
    samples[34_000:36_000, :5] *= 30
    for what, make in (("Guard and gate", guard_and_gate), ("Blinks and ASR", blinks_and_asr)):
        ms = block_times(make, signal, samples) * 1e3
        show(f"{what}, 256 channels at 2 kHz", f"{ms.mean():.2f} ms, {ms.max():.1f} at most")


def cleaners():
    """Run each cleaner over a minute with open eyes, and then a minute with closed eyes."""
    methods = {"ASR": lambda signal, samples: Asr(signal, 20).process(samples)}
    if find_spec("mne_denoise"):
        methods["mne-denoise ASR"] = reference_asr
    for method, clean in methods.items():
        peaks = []
        alphas = []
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
    recording = Recording.from_volts(signal, samples)
    supports = {
        "Theta at Ch1": Support(signal.channels[:1], (4, 7)),
        "Alpha at Ch7, Ch8": Support(signal.channels[-2:], (8, 13)),
    }
    times = np.arange(len(samples)) / signal.sfreq
    rows = -400 * np.arange(10)
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    axes.plot(times, filtered(signal, samples) * 1e6 + rows[:8], color="0.15", linewidth=0.3)
    for row, support in zip(rows[8:], supports.values(), strict=True):
        closed = find_artifacts(recording, [support], Screening())
        axes.fill_between(times, row - 250, row + 50, where=closed, color="#e69f00", linewidth=0)
    axes.set(xlim=(0, times[-1]), ylim=(-4000, 400), xlabel="Seconds")
    axes.set(yticks=rows - 100 * (rows < -3000), yticklabels=[*signal.channels, *supports])
    axes.set_title("Bars: where each feature is withheld. Rows: 400 µV")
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
            cleaners()
