"""The spellings of units, and the check of a unit against the size of the signal."""

import re
from collections.abc import Sequence

import numpy as np

from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats, Samples

_VOLTS = {"V": 1.0, "mV": 1e-3, "uV": 1e-6, "nV": 1e-9}
_PREFIXES = {"": 1.0, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9}
_POWERS = {"0": 1.0, "-3": 1e-3, "-6": 1e-6, "-9": 1e-9}
_VOLTAGE = re.compile(r"(\d*\.?\d+(?:e-?\d+)?)?(|m|milli|u|micro|n|nano)v(?:olts?)?")
_COUNTS = re.compile(r"counts?|int_?\d+|lsb|adc|adu|bits?|raw")
_NOT_VOLTAGE = re.compile(
    r".*ohms?|k?ω|(m|milli)?gs?|[mu]?s|(milli)?seconds?|%|percent|deg.*|°.*|c|m/s.*|rad.*|hz|bpm"
    r"|db|f?t|t/m|integer|code|boolean|uint\d+|.*mask|mod\(.*|samples",
)

_BAND_HZ = (2.0, 40.0)
# Limits on the typical channel's rms in that band, in volts.
_INFERABLE = (1e-6, 300e-6)  # a unit that nobody states is guessed only within these
_USUAL = (0.5e-6, 500e-6)  # outside these, a stated unit gets a warning
_CREDIBLE = (0.1e-6, 2e-3)  # and outside these it is refused
_CREDIBLE_FROM_USER = (0.002e-6, 50e-3)  # unless the user vouches for it


def volts_per(unit: str) -> float | None:
    """Return the volts in one ``unit`` (``uV``, ``microvolts``, ``-6``, ``0.1uV``), or None."""
    folded = _fold(unit)
    match = _VOLTAGE.fullmatch(folded)
    if match:
        number, prefix = match.groups()
        volts = float(number or 1) * _PREFIXES[prefix]
        return volts or None
    return _POWERS.get(folded)


def is_not_voltage(unit: str) -> bool:
    """Return whether a unit is clearly that of something else, such as ``kohms`` or ``seconds``."""
    return bool(_NOT_VOLTAGE.fullmatch(_fold(unit)))


def is_unstated(unit: str) -> bool:
    """Return whether a unit is blank, or a word for having none."""
    return _fold(unit) in {"", "unknown", "n/a", "na", "none", "?", "-", "au", "a.u."}


def stated_volts(header: Header) -> list[float | None]:
    """Return the volts in one unit of each column, where the header says."""
    scales = header.scales or (None,) * len(header.units)
    integers = header.sample_format.startswith("int")
    volts = []
    for unit, scale in zip(header.units, scales, strict=True):
        # BrainAmp states its scale in both modes, though its floats are already scaled.
        is_in_counts = integers or _COUNTS.fullmatch(_fold(unit))
        volts.append(scale * 1e-6 if scale and is_in_counts else volts_per(unit))
    return volts


def band_rms(rows: Samples, sfreq: float) -> Floats:
    """Return each column's rms at 2-40 Hz: the median over seconds, NaN if it has no signal.

    That band leaves out offsets, drift and mains hum, any of which can dwarf the EEG.
    """
    length = min(len(rows), round(sfreq))
    if length < max(8, sfreq / 5):
        return np.full(rows.shape[1], np.nan)
    seconds = rows[: len(rows) // length * length].reshape(-1, length, rows.shape[1])
    is_flat = (np.diff(seconds, axis=1) == 0).mean(axis=1) > 0.9
    rms = _rms_in_band(_detrended(seconds), sfreq)
    with_signal = np.ma.masked_where(is_flat | (rms == 0), rms)
    return np.ma.median(with_signal, axis=0).filled(np.nan)


def _detrended(seconds: Floats) -> Floats:
    """Take the mean and the slope out of ``(n_seconds, n_samples, n_columns)``. NaN becomes 0."""
    known = np.ma.masked_invalid(seconds)
    centred = (known - known.mean(axis=1, keepdims=True)).filled(0.0)
    ramp = np.linspace(-1, 1, centred.shape[1])[:, None]
    return centred - ramp * (ramp * centred).sum(axis=1, keepdims=True) / (ramp**2).sum()


def _rms_in_band(seconds: Floats, sfreq: float) -> Floats:
    """Return the rms of each second and column, by Parseval's theorem under a Hann window."""
    length = seconds.shape[1]
    taper = np.hanning(length)[:, None]
    hz = np.fft.rfftfreq(length, 1 / sfreq)
    in_band = (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])
    spectra = np.fft.rfft(seconds * taper, axis=1)[:, in_band]
    return np.sqrt(2 * (np.abs(spectra) ** 2).sum(axis=1) / (length * (taper**2).sum()))


def eeg_volts(
    header: Header, columns: Sequence[int], user_unit: str | None, rms: Floats
) -> tuple[list[float], list[Problem]]:
    """Decide the volts in one unit of each EEG column, given every column's :func:`band_rms`."""
    rms = rms[columns]
    if user_unit is not None:
        volts = volts_per(user_unit)
        if volts is None:
            text = f"`unit={user_unit!r}` is not a voltage. Give V, mV, uV, nV, or a step: 0.1uV."
            return [1e-6] * len(columns), [Problem(severity="error", text=text)]
        claim = f"`unit={user_unit}`"
        return [volts] * len(columns), _check(claim, rms, rms * volts, _CREDIBLE_FROM_USER)
    by_column = stated_volts(header)
    stated = [by_column[column] for column in columns]
    if not any(stated):
        volts, problem = _infer(header.units[columns[0]], _typical(rms))
        return [volts] * len(columns), [problem]
    usual = max(filter(None, set(stated)), key=stated.count)
    unit = header.units[columns[stated.index(usual)]]
    filled = [volts or usual for volts in stated]
    problems = _check(f"the stated unit ({unit})", rms, rms * filled, _CREDIBLE)
    missing = stated.count(None)
    if missing:
        text = f"{missing} EEG channels state no unit, and are taken to be in {unit} like the rest."
        problems.append(Problem(severity="warning", text=text))
    return filled, problems


def _fold(unit: str) -> str:
    # Both micro signs fold to the Greek letter; the others are its usual wrong decodings.
    folded = re.sub(r"[\s\0\[\]]", "", unit).casefold()
    return re.sub("â?μ|î¼|\ufffd|\x83ê", "u", folded)


def _typical(rms: Floats) -> float | None:
    """Return the lower median of the channels that have a signal."""
    live = np.sort(rms[np.isfinite(rms)])
    if not len(live):
        return None
    return float(live[(len(live) - 1) // 2])


def _fitting_unit(size: float, limits: tuple[float, float]) -> str | None:
    """Return the unit in which a signal of this size lies within these limits in volts."""
    for unit, volts in _VOLTS.items():
        if limits[0] <= size * volts <= limits[1]:
            return unit
    return None


def _check(claim: str, rms: Floats, rms_v: Floats, credible: tuple[float, float]) -> list[Problem]:
    """Object to a unit that makes the EEG unusual in size. ``claim`` says who gave the unit."""
    size = _typical(rms)
    size_v = _typical(rms_v)
    if size is None or size_v is None or _USUAL[0] <= size_v <= _USUAL[1]:
        return []
    fitting = _fitting_unit(size, _USUAL)
    cure = f"`unit={fitting}` would fit" if fitting else "give the true one with `unit=`"
    text = (
        f"With {claim}, the signal is {size_v * 1e6:.3g} µV rms at 2-40 Hz, where scalp EEG is "
        f"about 2 to 100 µV. Either it is not EEG from connected electrodes, or the unit is "
        f"wrong: {cure}."
    )
    believable = credible[0] <= size_v <= credible[1]
    if not believable and _CREDIBLE_FROM_USER[0] <= size_v <= _CREDIBLE_FROM_USER[1]:
        text += " If the stated unit is right, as it may be in a scanner, confirm it with `unit=`."
    return [Problem(severity="warning" if believable else "error", text=text)]


def _infer(stated: str, size: float | None) -> tuple[float, Problem]:
    """Return the volts in one unit that the signal's size suggests, and what to say of that."""
    if _COUNTS.fullmatch(_fold(stated)):
        text = (
            f"The EEG is in {stated!r}, with no scaling factor. Give the size of one count, "
            "such as `unit=0.1uV`."
        )
        return 1e-6, Problem(severity="error", text=text)
    lack = "No unit is stated" if is_unstated(stated) else f"The unit {stated!r} is unknown"
    if size is None:
        text = (
            f"{lack}, and there is no signal yet to judge by: uV is assumed. Set it with `unit=`."
        )
        return 1e-6, Problem(severity="warning", text=text)
    unit = _fitting_unit(size, _INFERABLE)
    if unit:
        text = (
            f"{lack}. It is taken to be {unit}, which makes the EEG "
            f"{size * _VOLTS[unit] * 1e6:.3g} µV rms at 2-40 Hz. If that is wrong, give `unit=`."
        )
        return _VOLTS[unit], Problem(severity="warning", text=text)
    text = (
        f"{lack}, and the signal's size ({size:.3g} rms at 2-40 Hz) is not that of EEG in V, mV, "
        "uV or nV. Check the electrodes, or give the unit with `unit=`."
    )
    return 1e-6, Problem(severity="error", text=text)
