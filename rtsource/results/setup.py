"""What must stay the same for a feature's size to be compared between two sessions."""

import math
from collections.abc import Sequence
from typing import Any

from rtsource.features.kinds.formula import FormulaKind
from rtsource.protocol.formula import Formula
from rtsource.results.segments import MeanAndSd, Segment
from rtsource.results.trace import ProtocolSettings
from rtsource.store.format import SessionRecord


class Gains:
    """Follows one person's sessions. Each set-up has its own first reference."""

    def __init__(self) -> None:
        self._setups: list[dict[str, Any]] = []
        self._firsts: dict[tuple[int, str], MeanAndSd] = {}

    @property
    def n_setups(self) -> int:
        """How many there have been so far."""
        return len(self._setups)

    def of(self, record: SessionRecord, segments: Sequence[Segment]) -> tuple[int, list[float]]:
        """Return the next session's set-up, from 1, and each segment's change from the first."""
        if (setup := _setup_of(record)) not in self._setups:
            self._setups.append(setup)
        number = self._setups.index(setup) + 1
        for segment in segments:
            if math.isfinite(segment.reference.sd):
                self._firsts.setdefault((number, segment.trained), segment.reference)
        firsts = (self._firsts.get((number, segment.trained), MeanAndSd()) for segment in segments)
        return number, list(map(Segment.change_from, segments, firsts))


def trained_inputs(protocol: ProtocolSettings) -> list[str]:
    """Return the features that any block trains, and those that their formulas read."""
    usual = protocol.feedback.feature
    names = [name for each in protocol.scored for name in Formula(each.feature or usual).inputs]
    for name in names:  # the list grows as it is read
        if isinstance(table := protocol.features.get(name), FormulaKind):
            names += [each for each in table.inputs if each not in names]
    return list(dict.fromkeys(names))


def electrodes_of(record: SessionRecord) -> dict[str, list[str]]:
    """Return the electrodes of each trained feature; none for one that takes the whole cap."""
    about = {estimator["name"]: estimator["about"] for estimator in record.layout["estimators"]}
    inputs = trained_inputs(ProtocolSettings.of(record.config))
    own = {f["name"]: about.get(f["branch"]) for f in record.layout["features"]}
    return {
        name: list(facts.get("channels") or facts.get("electrodes") or ())
        for name in inputs
        if (facts := own.get(name)) is not None
    }


def _setup_of(record: SessionRecord) -> dict[str, Any]:
    """Return the trained features' definitions and electrodes, and the reference that they have."""
    protocol = ProtocolSettings.of(record.config)
    bands = protocol.bands
    cap = sorted(record.channel_map.eeg_channels)
    tables = {**bands.extra, **protocol.features}
    definitions = {
        name: tables.get(name) or (bands.theta_hz, bands.alpha_hz, bands.window_s)
        for name in trained_inputs(protocol)
    }
    electrodes = {name: sorted(own) or cap for name, own in electrodes_of(record).items()}
    reference = record.config["clean"]["reference"], record.channel_map.needs_reference
    return {"definitions": definitions, "electrodes": electrodes, "reference": reference}
