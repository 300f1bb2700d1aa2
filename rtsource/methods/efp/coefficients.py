"""A finger-print's coefficients as a table, to and from other programs."""

import logging
import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from rtsource.core.errors import ConfigError, DataError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats
from rtsource.io.channels.labels import standard_name
from rtsource.io.model_file import ModelFile, hash_file
from rtsource.io.tables import Table, read_table, write_table
from rtsource.io.text import is_number
from rtsource.methods.efp.file import HIGHEST_BAND_HZ, from_model_file, to_model_file
from rtsource.methods.efp.maths.bands import Band
from rtsource.methods.efp.maths.model import FingerPrint
from rtsource.methods.efp.maths.stockwell import FRAME_HZ

logger = logging.getLogger(__name__)

LONGEST_DELAY_S = 32.0

_HIGHPASS_HZ = 0.3
_NUMBER = r"\d+(?:[.,]\d+)?"
_BAND = re.compile(rf"({_NUMBER})\s*(?:[-–—_]|to)\s*({_NUMBER})\s*(?:hz)?", re.IGNORECASE)
_DELAY = re.compile(
    rf"(?:delay|lag|t)?[\s_=]*([-−]?{_NUMBER}(?:e[-+]?\d\d?)?)[\s_]*(ms|s)?", re.IGNORECASE
)
_OF_THE_MODEL = ("exponent", "highpass_hz", "reference", "provenance", "logarithm", "remove_drift")
_NAMED = ("band", "low", "high", "electrode", "mean", "sd", *_OF_THE_MODEL)
_LAYOUT = (
    "Give a row for each band, with a first column such as '4-7' (or columns 'low' and 'high'), "
    "and a column for each delay, headed by its seconds."
)


class EfpImport(Settings):
    """What a table of coefficients may not say. These are the options of ``rtsource import efp``.

    Attributes
    ----------
    electrode
        Where the finger-print is measured, unless the table has a column ``electrode``.
    reference
        The channels whose average is the reference. By default the stream keeps its own.
    bands
        For a table of bare numbers, the band of each row.
    delay_step_s
        The seconds between a bare table's columns, or in one unit of a header's delays.
    feature
        What the weights apply to: ``energy`` (µV², as in the paper) or ``amplitude`` (µV).
    region
        What the finger-print predicts, for reports.
    """

    electrode: str | None = None
    reference: tuple[str, ...] | None = None
    bands: tuple[str, ...] | None = None
    delay_step_s: PositiveFloat | None = None
    feature: Literal["energy", "amplitude"] = "energy"
    region: str = ""


def import_efp(path: str | Path, settings: EfpImport) -> ModelFile:
    """Make a model of a band-by-delay table; columns ``mean`` and ``sd`` standardise its bands."""
    table = _with_header(read_table(path, header=False), settings)
    model = _finger_print(table, settings)
    steps = _preprocessing(model.electrodes, settings.reference or _stated_reference(table))
    highpass_hz = _stated(table, "highpass_hz", _HIGHPASS_HZ, most=20)
    simulated = table.has("provenance") and "simulated" in table.texts("provenance")
    return to_model_file(
        model,
        details={"region": settings.region},
        sfreq=max(250.0, model.lowest_sfreq),
        preprocessing=steps.model_copy(update={"highpass_hz": highpass_hz}),
        provenance="simulated" if simulated else "imported",
        inputs={table.path.name: hash_file(table.path)},
    )


def export_efp(model: ModelFile, path: Path) -> None:
    """Write a table from which :func:`import_efp` makes a model with the same predictions."""
    own = from_model_file(model)
    steps = model.manifest.preprocessing
    reference = ";".join(steps.channels) if steps.reference == "average" else ""
    of_the_model = (
        own.exponent,
        steps.highpass_hz,
        reference,
        model.manifest.provenance,
        int(own.is_logarithmic),
        int(own.removes_drift),
    )
    rows = []
    for place in np.ndindex(own.mean.shape):
        electrode, band = place
        of_the_row = (
            own.electrodes[electrode],
            *own.bands[band],
            own.mean[place],
            own.scale[place],
        )
        rows.append((*of_the_row, *of_the_model, *own.weights[place]))
    delays = [f"{delay_s:g}" for delay_s in own.delays_s]
    write_table(path, ("electrode", "low", "high", "mean", "sd", *_OF_THE_MODEL, *delays), rows)


def _finger_print(table: Table, settings: EfpImport) -> FingerPrint:
    """Put each row's weights at its electrode and band. What has no row gets no weight."""
    delay_columns = [name for name in table.columns if name.casefold() not in _NAMED]
    frames = _delay_frames(table, delay_columns, settings.delay_step_s)
    row_bands = _bands(table)
    row_electrodes = _electrodes(table, settings.electrode)
    bands = tuple(sorted(set(row_bands)))
    electrodes = tuple(dict.fromkeys(row_electrodes))
    places: list[tuple[int, int]] = []
    for row, (electrode, band) in enumerate(zip(row_electrodes, row_bands, strict=True)):
        place = (electrodes.index(electrode), bands.index(band))
        if place in places:
            raise DataError(f"{table.where(row)}: this band is listed twice. Remove one row.")
        places.append(place)
    at_electrodes, at_bands = np.transpose(places)

    weights = np.zeros((len(electrodes), len(bands), frames.max() + 1))
    for frame, column in zip(frames, delay_columns, strict=True):
        weights[at_electrodes, at_bands, frame] += table.numbers(column)
    mean = np.zeros(weights.shape[:2])
    if table.has("mean"):
        mean[at_electrodes, at_bands] = table.numbers("mean")
    scale = np.ones(weights.shape[:2])
    if table.has("sd"):
        scale[at_electrodes, at_bands] = table.numbers("sd")
    if not weights.any() or (scale <= 0).any():
        problem = "an sd that is not positive" if weights.any() else "only weights of zero"
        raise DataError(f"{table.path.name} has {problem}. Export the coefficients again.")

    default_exponent = 1.0 if settings.feature == "energy" else 0.5
    exponent = _stated(table, "exponent", default_exponent, most=1)
    return FingerPrint(
        electrodes=electrodes,
        bands=bands,
        weights=weights,
        mean=mean,
        scale=scale,
        exponent=exponent,
        is_logarithmic=_is_set(table, "logarithm"),
        removes_drift=_is_set(table, "remove_drift"),
    )


def _stated_reference(table: Table) -> tuple[str, ...] | None:
    """Return the channels of the average reference, if the table names any."""
    if not table.has("reference"):
        return None
    names = tuple(name for name in table.texts("reference")[0].split(";") if name)
    return names or None


def _stated(table: Table, column: str, default: float, most: float) -> float:
    """Return a number that holds for the whole model, and that a column may repeat in each row."""
    values = table.numbers(column) if table.has(column) else np.array([default])
    if np.ptp(values) or not 0 < values[0] <= most:
        raise DataError(f"{table.path.name} needs one {column} in all rows, from 0 to {most:g}.")
    return float(values[0])


def _is_set(table: Table, column: str) -> bool:
    """Return whether a column of 0 or 1, which holds for the whole model, is there and is 1."""
    values = set(table.numbers(column)) if table.has(column) else {0}
    if values not in ({0}, {1}):
        raise DataError(f"{table.path.name} needs the same {column} in all rows, either 0 or 1.")
    return values == {1}


def _with_header(table: Table, settings: EfpImport) -> Table:
    """Name the columns. A header of delays is all numbers, so the reader cannot tell it is one."""
    filled = [n for n, cells in enumerate(zip(*table.rows, strict=True)) if any(cells)]
    table = replace(table, rows=tuple(tuple(row[n] for n in filled) for row in table.rows))
    first = table.rows[0]
    if _BAND.fullmatch(first[0]):
        raise DataError(f"{table.where(0)}: no complete header comes before it. {_LAYOUT}")
    if not all(map(is_number, first)):
        names = first
        if not {"band", "low"} & {name.casefold() for name in first}:
            names = ("band", *first[1:])
        if settings.bands is not None or len(table.rows) < 2:
            raise DataError(
                f"{table.path.name} begins with a header. Leave out `bands=`. {_LAYOUT}"
            )
        return replace(table, columns=names, rows=table.rows[1:], lines=table.lines[1:])
    if settings.bands is None or len(settings.bands) != len(table.rows):
        raise DataError(
            f"{table.path.name} holds {len(table.rows)} rows of bare numbers, and `bands=` names "
            f"{len(settings.bands or ())}. Give each row's band, as in `bands=1-3,4-7,8-12`; the "
            "columns are then delays from 0 s on, 0.25 s apart unless `delay_step_s=` is given."
        )
    step = 1 if settings.delay_step_s else 1 / FRAME_HZ
    rows = tuple((band, *row) for band, row in zip(settings.bands, table.rows, strict=True))
    delays = [f"{column * step:g}" for column in range(len(first))]
    return replace(table, columns=("band", *delays), rows=rows)


def _delay_frames(table: Table, columns: list[str], step_s: float | None) -> np.ndarray:
    """Return each column's delay in quarter seconds, from headers such as ``lag_250ms``."""
    if not columns:
        raise DataError(f"{table.path.name} has no delays. {_LAYOUT}")
    seconds_in = {"ms": 1e-3, "s": 1.0, "": step_s or 1.0}
    delays = []
    unreadable = []
    for column in columns:
        match = _DELAY.fullmatch(column)
        if match:
            number, unit = match.groups(default="")
            delays.append(_number(number) * seconds_in[unit.lower()])
        else:
            unreadable.append(repr(column))
    if unreadable:
        raise DataError(
            f"{table.path.name} has the columns {list_some(unreadable)}, which are not delays. "
            f"{_LAYOUT}"
        )
    delays_s: Floats = np.array(delays)
    if (delays_s <= 0).all():  # some programs count the past as negative
        delays_s = -delays_s
    if delays_s.min() < 0 or delays_s.max() > LONGEST_DELAY_S:
        raise DataError(
            f"The delays of {table.path.name} run from {delays_s.min():g} to {delays_s.max():g} s, "
            f"and must lie within the last {LONGEST_DELAY_S:g} s. If they are not in seconds, give "
            "the seconds in one unit with `delay_step_s=`."
        )
    frames = np.rint(delays_s * FRAME_HZ).astype(int)
    if not np.allclose(frames, delays_s * FRAME_HZ):
        logger.warning("The delays of %s are rounded to quarter seconds.", table.path.name)
    return frames


def _bands(table: Table) -> list[Band]:
    """Return whole frequencies. An edge that two bands share belongs to the upper one."""
    if table.has("low"):
        edges = list(zip(table.numbers("low"), table.numbers("high"), strict=True))
    else:
        matches = [_BAND.fullmatch(text) for text in table.texts("band")]
        if None in matches:
            row = matches.index(None)
            raise DataError(
                f"{table.where(row)}: {table.texts('band')[row]!r} is no band. {_LAYOUT}"
            )
        edges = [(_number(match[1]), _number(match[2])) for match in matches if match]
    lows = {low for low, _ in edges}
    bands = []
    for row, (low, high) in enumerate(edges):
        bottom = max(1, math.ceil(low))
        is_shared = high in lows and high > low
        top = math.ceil(high) - 1 if is_shared else math.floor(high)
        bands.append((bottom, top))
        if not bottom <= top <= HIGHEST_BAND_HZ:
            raise DataError(
                f"{table.where(row)}: {low:g}-{high:g} Hz must hold a whole frequency, and end by "
                f"{HIGHEST_BAND_HZ} Hz. Correct the band, or remove its row."
            )
    return bands


def _electrodes(table: Table, given: str | None) -> list[str]:
    """Return each row's electrode: the table's own, or else the one that is given."""
    if table.has("electrode") and given is not None:
        raise ConfigError(f"{table.path.name} names its electrodes itself. Leave out `electrode=`.")
    if not table.has("electrode") and given is None:
        raise ConfigError(f"{table.path.name} names no electrode. Give `electrode=`.")
    names = table.texts("electrode") if given is None else [given] * len(table.rows)
    if "" in names:
        raise DataError(f"{table.where(names.index(''))}: the electrode is blank. Name it.")
    return [standard_name(name) for name in names]


def _preprocessing(electrodes: tuple[str, ...], reference: tuple[str, ...] | None) -> Preprocessing:
    if reference is None:
        return Preprocessing(channels=electrodes)
    channels = tuple(dict.fromkeys(map(standard_name, reference)))
    if len(channels) < 2 or not set(electrodes) <= set(channels):
        raise ConfigError(
            f"`reference=` must list the whole cap to average over, with {list_some(electrodes)} "
            f"in it, not {list_some(channels)}. Leave it out to keep the stream's own reference."
        )
    return Preprocessing(channels=channels, reference="average")


def _number(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))
