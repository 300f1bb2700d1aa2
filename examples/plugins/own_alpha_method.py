"""A method from another package: power around a person's own alpha peak.

rtsource train own-alpha eyes_closed.edf --out peak.npz
rtsource run --stream MyAmp --own-alpha peak.npz --config own_alpha.toml
"""

from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import rtsource

KIND = "own_alpha"
ELECTRODES = ("O1", "O2")


class OwnAlphaSettings(rtsource.Settings):
    """The table ``[own_alpha]``."""

    half_life_s: float = 0.5


class Sections(rtsource.Settings):
    own_alpha: OwnAlphaSettings | None = None


class OwnAlpha(rtsource.Method):
    name = features = KIND
    model = rtsource.ModelKind(KIND, "Own alpha peak", "Follow this person's alpha peak.")

    def sections(self):
        return Sections

    def plan(self, cap, config, model):
        cap.require(model)
        peak_hz = float(model.array("peak_hz"))
        settings = config.own_alpha or OwnAlphaSettings()
        return rtsource.Branch(
            name=self.name,
            preprocessing=model.manifest.preprocessing,
            make_stage=partial(Demodulator, peak_hz=peak_hz, half_life_s=settings.half_life_s),
            supports=(rtsource.Support(ELECTRODES, (peak_hz - 1, peak_hz + 1)),),
            needs=ELECTRODES,
        )

    def caveat(self, manifest):
        faint = manifest.details["prominence"] < 2
        return super().caveat(manifest) or "The alpha peak hardly stands out." * faint

    def add_commands(self, commands):
        commands.add("train own-alpha", train)


class Demodulator:
    """The stage: the power at one frequency, in µV², averaged over the channels."""

    def __init__(self, signal, peak_hz, half_life_s):
        decay = 0.5 ** (1 / (half_life_s * signal.sfreq))
        self._gain = 1 - decay
        self._pole = decay * np.exp(2j * np.pi * peak_hz / signal.sfreq)
        self._width = len(signal.channels)
        delay_s = signal.delay_s + half_life_s
        self.output = rtsource.Signal(signal.sfreq, (KIND,), "µV²", delay_s=delay_s)
        self.reset()

    def process(self, block):
        power = np.empty((len(block), 1))
        for row, volts in enumerate(block):
            self._phasor = self._pole * self._phasor + self._gain * 1e6 * volts
            power[row] = 2 * np.mean(np.abs(self._phasor) ** 2)
        return power

    def reset(self):
        self._phasor = np.zeros(self._width, complex)


def train(recording: Path, out: Annotated[Path, typer.Option(help="The model file to write.")]):
    """Find the alpha peak in a recording with the eyes closed."""
    raw = rtsource.read_raw(recording)
    if not set(ELECTRODES) <= set(raw.ch_names):
        raise rtsource.RtsourceError(f"{recording.name} lacks O1 or O2. Use a cap that has both.")
    n_fft = min(round(4 * raw.info["sfreq"]), raw.n_times)
    spectrum = raw.compute_psd(picks=ELECTRODES, fmin=7, fmax=14, n_fft=n_fft, verbose="error")
    power = spectrum.get_data().mean(axis=0)
    peak_hz = spectrum.freqs[power.argmax()]
    manifest = rtsource.Manifest(
        kind=KIND,
        sfreq=raw.info["sfreq"],
        preprocessing=rtsource.Preprocessing(channels=ELECTRODES),
        provenance="simulated" if raw.info["description"] else "recorded",
        details={"peak_hz": peak_hz, "prominence": power.max() / np.median(power)},
    )
    rtsource.ModelFile(manifest, {"peak_hz": np.array(peak_hz)}).save(out)
    print(f"The peak is at {peak_hz:g} Hz.")
