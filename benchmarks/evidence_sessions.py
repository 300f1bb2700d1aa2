"""Sessions made from real EEG without feedback, for the benchmark of the reports' evidence."""

import dataclasses
import tempfile
import tomllib
from functools import cache
from pathlib import Path

import mne
import numpy as np
import people

import rtsource
from rtsource.config.files import PRESETS_FOLDER
from rtsource.config.load import load_config
from rtsource.results.eeg import SessionEeg
from rtsource.results.evidence.comparison import plan_comparisons
from rtsource.results.evidence.regulation import assess_regulation
from rtsource.results.evidence.session import assess_session
from rtsource.results.evidence.spectra import measure_spectra
from rtsource.results.segments import mean, measure_segments
from rtsource.results.trace import Span, read_trace
from rtsource.results.trained import describe_trained
from rtsource.store.reader import read_session

CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]
BANDS = {
    "own_alpha": {"channels": ["O1", "O2"], "band_hz": [8, 12]},
    "own_theta": {"channels": ["Fz"], "band_hz": [4, 7]},
    "own_smr": {"channels": ["C4"], "band_hz": [12, 15]},
    "own_beta": {"channels": ["Cz"], "band_hz": [15, 20]},
}
# Long blocks of samples make the replays quick, and change no feature.
QUICK = {"stream": {"block_s": 0.1}, "skip": ["sources"]}

_SCRATCH = tempfile.TemporaryDirectory()
SCRATCH = Path(_SCRATCH.name)


def preset(name):
    config = tomllib.loads((PRESETS_FOLDER / f"{name}.toml").read_text(encoding="utf-8"))
    return config | (QUICK | {"skip": []} if name == "source" else QUICK)


def band_protocol(feature, blocks=()):
    return QUICK | {"bands": {"extra": BANDS}, "feedback": {"feature": feature}, "blocks": blocks}


def cycles(n_cycles, watch_s, regulate_s, rest_s):
    cycle = [
        {"kind": "baseline", "duration_s": watch_s, "min_clean": 0.1},
        {"kind": "feedback", "duration_s": regulate_s},
        {"kind": "rest", "duration_s": rest_s},
    ]
    return [{"repeat": n_cycles, "cycle": [block for block in cycle if block["duration_s"]]}]


@cache
def eeg(*files):
    """Return a person's EEG on a cap of 19 channels, as volts and their rate."""
    raw = people.read(*files)
    return raw.get_data(CAP), raw.info["sfreq"]


def as_raw(volts, sfreq):
    return mne.io.RawArray(volts, mne.create_info(CAP, sfreq, "eeg"), verbose="error")


def hold(volts, sfreq, config, participant="", **models):
    """Make a session as ``replay --out`` does, and return its folder."""
    raw = as_raw(volts, sfreq)
    outputs = rtsource.replay(raw, config, out=SCRATCH, participant=participant, **models)
    return outputs.info["temp"]["session"]


def evidence_of(folder):
    session = read_session(folder)
    return assess_session(session, read_trace(session), {})[0].evidence


def in_feedback(blocks, n_samples, sfreq):
    """Return 1 for each sample in a feedback block, and 0 for the others."""
    marks = np.zeros(n_samples)
    start_s = 0.0
    for block in load_config({"blocks": blocks}).schedule:
        if block.kind == "feedback":
            marks[round(start_s * sfreq) : round((start_s + block.duration_s) * sfreq)] = 1
        start_s += block.duration_s
    return marks


def planted(volts, sfreq, band_hz, channels, ratios):
    """Return the EEG with its power in a band multiplied by ``ratios``, sample by sample."""
    rows = [CAP.index(name) for name in channels]
    low_hz, high_hz = band_hz
    band = mne.filter.filter_data(
        volts[rows],
        sfreq,
        low_hz - 0.5,
        high_hz + 0.5,
        l_trans_bandwidth=1,
        h_trans_bandwidth=1,
        verbose="error",
    )
    changed = volts.copy()
    changed[rows] += (np.sqrt(ratios) - 1) * band
    return changed


class Canvas:
    """A session without blocks, over which any design can be laid.

    Nobody gets feedback, so the features do not depend on the blocks, and one replay serves all.
    """

    def __init__(self, folder, feature=None):
        session = read_session(folder)
        trace = read_trace(session, also=[feature] if feature else [])
        if feature:
            has_value = np.isfinite(trace.features[feature]).astype(float)
            trace = dataclasses.replace(trace, columns={**trace.columns, "input_valid": has_value})
        formula = feature or trace.protocol.feedback.feature
        self._feature = describe_trained(formula, trace.protocol, session.record.layout, {})
        self._spectra = measure_spectra(SessionEeg(session, trace), trace, self._feature)
        self._trace = trace

    def judge(self, blocks, start=0.0, stop=1.0):
        """Stretch the blocks over a share of the session, and return what a report would find.

        That is the evidence of each comparison, and the mean of the blocks' ``success``.
        """
        old = self._trace.protocol
        feedback = old.feedback.model_copy(update={"feature": self._feature.formula})
        planned = load_config({"blocks": blocks})
        protocol = old.model_copy(update={"blocks": planned.blocks, "feedback": feedback})
        ends_s = np.cumsum([0, *(block.duration_s for block in protocol.schedule)])
        shares = start + (stop - start) * ends_s / ends_s[-1]
        edges = (shares * len(self._trace.time_s)).astype(int).tolist()
        spans = [
            Span(index, block, slice(edges[index], edges[index + 1]))
            for index, block in enumerate(protocol.schedule)
        ]
        trace = dataclasses.replace(self._trace, protocol=protocol, spans=tuple(spans))

        evidence = []
        for comparison in plan_comparisons(trace):
            options = {"fewest_switches": 1} if evidence and evidence[0].test else {}
            found = assess_regulation(trace, comparison, self._feature, self._spectra, **options)
            evidence.append(found.evidence)
        segments = measure_segments(trace)
        return evidence, mean([each.success for each in segments if each.kind == "feedback"])
