"""From a description of preprocessing to its stages."""

from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats, Signal
from rtsource.core.stage import Stage
from rtsource.dsp.channels import AverageReference, Pick
from rtsource.dsp.design import butter_sos, group_delay_s, notch_sos
from rtsource.dsp.filters import SosFilter
from rtsource.dsp.resample import Resampler
from rtsource.head.electrodes import standard_positions
from rtsource.quality.cleaning.blinks import BlinkRemover

_DELAY_AT_HZ = 10.0  # a filter's delay depends on frequency; it is stated for alpha


class Step(NamedTuple):
    """One stage to build. Steps with equal keys give equal output from equal input."""

    key: Hashable
    make: Callable[[Signal], Stage]


def preprocessing_steps(signal: Signal, settings: Preprocessing) -> Iterator[Step]:
    """Yield the steps that change this signal."""
    if settings.channels != signal.channels:
        yield Step(("pick", settings.channels), partial(Pick, channels=settings.channels))
    if settings.remove_blinks:
        yield Step("blinks", partial(BlinkRemover, positions=standard_positions()))
    sections = _filter_sections(settings, signal.sfreq)
    if sections:
        sos = np.concatenate(sections)
        delay_s = group_delay_s(sos, _DELAY_AT_HZ, signal.sfreq)
        yield Step(("filter", sos.tobytes()), partial(SosFilter, sos=sos, delay_s=delay_s))
    if settings.reference == "average":
        yield Step("average", AverageReference)
    if settings.sfreq not in (None, signal.sfreq):
        yield Step(("resample", settings.sfreq), partial(Resampler, sfreq=settings.sfreq))
    if settings.asr_cutoff is not None:
        from rtsource.quality.cleaning.asr import Asr

        yield Step(("asr", settings.asr_cutoff), partial(Asr, cutoff=settings.asr_cutoff))


def preprocessing_stages(signal: Signal, settings: Preprocessing) -> list[Stage]:
    """Return fresh stages, each fed by the one before."""
    stages: list[Stage] = []
    for step in preprocessing_steps(signal, settings):
        stages.append(step.make(stages[-1].output if stages else signal))
    return stages


def _filter_sections(settings: Preprocessing, sfreq: float) -> list[Floats]:
    """A notch or low-pass past the Nyquist frequency has nothing to remove, so it is left out."""
    sections = []
    if settings.highpass_hz is not None:
        sections.append(butter_sos(2, settings.highpass_hz, "highpass", sfreq))
    if settings.notch_hz is not None and settings.notch_hz < sfreq / 2:
        sections.append(notch_sos(settings.notch_hz, sfreq))
    if settings.lowpass_hz is not None and settings.lowpass_hz < sfreq / 2:
        sections.append(butter_sos(4, settings.lowpass_hz, "lowpass", sfreq))
    return sections
