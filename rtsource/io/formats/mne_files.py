"""The formats that MNE reads for us, and what its readers need to be told."""

import dataclasses
import io
import re
import threading
import warnings
from bisect import bisect_left
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np

from rtsource.core.errors import DataError, MissingDependencyError
from rtsource.core.problems import Problem
from rtsource.core.signal import Samples
from rtsource.io.annotations import markers_outside
from rtsource.io.formats.bci2000 import read_bci2000
from rtsource.io.formats.brainvision import read_brainvision
from rtsource.io.formats.eeglab import read_eeglab
from rtsource.io.formats.mne_raw import raw_contents
from rtsource.io.mne_errors import blaming
from rtsource.io.recording import Contents

_LOUDEST_V = 0.02
_SILENCING = threading.Lock()


def read_with_mne(path: Path, kind: str) -> Contents:
    """Open a file of one of the kinds in ``formats.kinds``, as far as it is whole."""
    package = _PACKAGES.get(kind)
    if package and not find_spec(package):
        raise MissingDependencyError(
            f"{path.name} is a recording of {kind}, which MNE reads with the package {package}. "
            f"Install that with 'pip install {package}'."
        )
    with (
        blaming(path.name, "warning"),
        warnings.catch_warnings(record=True, action="always") as remarks,
        redirect_stdout(io.StringIO()),  # some vendors' packages print
    ):
        contents = _READERS[kind](path)
    omitted = re.findall(r"Omitted (\d+) annot", " ".join(str(each.message) for each in remarks))
    problems = [*contents.problems, *markers_outside(max(map(int, omitted), default=0))]
    n_whole = contents.n_samples
    if n_whole and not _has_sample(contents, n_whole - 1):
        # Halving finds the first sample that is missing.
        n_whole = bisect_left(range(n_whole), True, key=lambda n: not _has_sample(contents, n))
        whole_s = n_whole / contents.header.sfreq
        text = f"{path.name} was cut short, and the {whole_s:g} s that it holds are read."
        problems.append(Problem(severity="warning", text=text))
    return dataclasses.replace(contents, n_samples=n_whole, problems=problems)


def _has_sample(contents: Contents, sample: int) -> bool:
    try:
        return len(contents.read(sample, sample + 1)) == 1
    except DataError:
        return False


def _plain(reader: str, **options: Any) -> Callable[[Path], Contents]:
    """Return a reader for a format that needs no more than MNE's ``read_raw_<reader>``."""

    def read(path: Path) -> Contents:
        raw = getattr(mne.io, f"read_raw_{reader}")(path, **options)
        return raw_contents(raw, path.name)

    return read


def _read_fif(path: Path) -> Contents:
    kind = mne.what(path)
    if kind in ("evoked", "epochs"):
        raise DataError(
            f"{path.name} holds {kind} data, and no continuous recording. Only 'rtsource localize' "
            "takes that; give the raw file here."
        )
    return _plain("fif")(path)


def _read_neuroscan(path: Path) -> Contents:
    """Many headers do not tell 16 bits from 32. Read as 32, a file of 16 is volts in size."""
    try:
        return _plain("cnt")(path)
    except RuntimeError:
        wide = _plain("cnt", data_format="int32")(path)
        size = np.median(wide.read(0, min(wide.n_samples, 10_000)).std(axis=0))
        if size < _LOUDEST_V:
            return wide
        return _plain("cnt", data_format="int16")(path)


def _read_egi(path: Path) -> Contents:
    """Each kind of event is an annotation already, beside a channel of ones and zeros."""
    raw = mne.io.read_raw_egi(path, events_as_annotations=True)
    flags = [raw.ch_names[column] for column in mne.pick_types(raw.info, stim=True)]
    contents = raw_contents(raw.drop_channels(flags), path.name)

    def read(start: int, stop: int) -> Samples:
        with _SILENCING, redirect_stdout(io.StringIO()):
            return contents.read(start, stop)

    return dataclasses.replace(contents, read=read)


def _read_fieldtrip(path: Path) -> Contents:
    """The numbers are in whatever unit the original file had."""
    from scipy.io import whosmat

    try:
        names = [name for name, _, kind in whosmat(path) if kind == "struct"]
    except NotImplementedError:  # MATLAB's version 7.3
        names = []
    name = names[0] if len(names) == 1 else "data"
    contents = _plain("fieldtrip", info=None, data_name=name)(path)
    blank = ("",) * len(contents.header.labels)
    header = contents.header.model_copy(update={"units": blank, "types": blank})
    return dataclasses.replace(contents, header=header, positions=None)


_PACKAGES = {"ANT": "antio", "Curry": "curryreader", "EGI MFF": "mffpy", "MEF": "pymef"}
_READERS: dict[str, Callable[[Path], Contents]] = {
    "ANT": _plain("ant"),
    "BCI2000": read_bci2000,
    "Blackrock": _plain("nsx"),
    "BrainVision": read_brainvision,
    "CTF": _plain("ctf"),
    "Curry": _plain("curry"),
    "EEGLAB": read_eeglab,
    "EGI": _read_egi,
    "EGI MFF": _read_egi,
    "eXimia": _plain("eximia"),
    "FieldTrip": _read_fieldtrip,
    "FIF": _read_fif,
    "GDF": _plain("gdf"),
    "KIT": _plain("kit"),
    "MEF": _plain("mef"),
    # MNE fails on some stretches of such a file, and not on the whole.
    "Neuroelectrics": _plain("nedf", preload=True),
    "Neuroscan": _read_neuroscan,
    "Nicolet": _plain("nicolet", ch_type="eeg"),
    "Nihon Kohden": _plain("nihon"),
    "Persyst": _plain("persyst"),
}
