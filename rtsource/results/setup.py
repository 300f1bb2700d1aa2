"""What must stay the same for a feature's size to be compared between two sessions."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rtsource.config.descriptions import describe_feature
from rtsource.config.feature_tables import feature_tables
from rtsource.config.recorded import recorded_config
from rtsource.config.schema import Config
from rtsource.core.errors import RtsourceError
from rtsource.io.model_file import read_model
from rtsource.protocol.formula import Formula
from rtsource.results.segments import MeanAndSd, Segment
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

    def setup_number(self, record: SessionRecord, models: Mapping[str, Path] | None = None) -> int:
        """Return a session's set-up. They count from 1, in the order in which they first come.

        With the session's ``models``, two that the record describes alike are told apart as well.
        """
        setup = _setup_of(record, models or {})
        if setup not in self._setups:
            self._setups.append(setup)
        return self._setups.index(setup) + 1

    def of(self, record: SessionRecord, segments: Sequence[Segment]) -> tuple[int, list[float]]:
        """Return the next session's set-up, and each segment's change from its first reference."""
        number = self.setup_number(record)
        return number, self.within(number, segments)

    def within(self, number: int, segments: Sequence[Segment]) -> list[float]:
        """Return the gains of the next session of this set-up."""
        for segment in segments:
            if math.isfinite(segment.reference.sd):
                self._firsts.setdefault((number, segment.trained), segment.reference)
        gains = []
        for segment in segments:
            first = self._firsts.get((number, segment.trained), MeanAndSd())
            gains.append(segment.change_from(first))
        return gains


def trained_inputs(protocol: Config) -> list[str]:
    """Return the features that any block trains, and those that their formulas read."""
    names: list[str] = []
    for block in protocol.scored_blocks():
        for name in Formula(block.feature or protocol.feedback.feature).inputs:
            names += [name, *describe_feature(name, protocol).inputs]
    return list(dict.fromkeys(names))


def electrodes_of(record: SessionRecord) -> dict[str, list[str]]:
    """Return the electrodes of each trained feature; none for one that takes the whole cap."""
    protocol = recorded_config(record.config)
    recorded = {feature["name"] for feature in record.layout["features"]}
    return {
        name: list(describe_feature(name, protocol, record.layout).electrodes)
        for name in trained_inputs(protocol)
        if name in recorded
    }


def _setup_of(record: SessionRecord, models: Mapping[str, Path]) -> dict[str, Any]:
    """Return what is trained and which way, how it is defined, where, and against what."""
    protocol = recorded_config(record.config)
    feedback = [block.feedback_under(protocol.feedback) for block in protocol.scored_blocks()]
    tables = {table.name: table.kind for table in feature_tables(protocol)}
    branches = {feature["name"]: feature["branch"] for feature in record.layout["features"]}
    about = {estimator["name"]: estimator["about"] for estimator in record.layout["estimators"]}

    definitions: dict[str, Any] = {}
    for name in trained_inputs(protocol):
        description = describe_feature(name, protocol, record.layout)
        definitions[name] = (description.words, description.bands_hz, description.timings)
        if name in tables and tables[name] is not protocol.bands:
            definitions[name] = tables[name]
        elif branches.get(name) in record.models:  # another model gives another feature
            kind = branches[name]
            # Sessions of earlier versions have recorded no verdict.
            facts = {key: fact for key, fact in about[kind].items() if key != "verdict"}
            definitions[name] = (facts, _digest(models[kind]) if kind in models else None)

    cap = sorted(record.channel_map.eeg_channels)
    return {
        "trained": {(Formula(each.feature).label, each.direction) for each in feedback},
        "definitions": definitions,
        "electrodes": {name: sorted(own) or cap for name, own in electrodes_of(record).items()},
        "reference": (protocol.clean.reference, record.channel_map.needs_reference),
    }


def _digest(model: Path) -> str | None:
    """Return a hash of a model's numbers. Its file differs each time that it is saved."""
    try:
        arrays = read_model(model).arrays
    except RtsourceError:  # a report needs no model
        return None
    return hashlib.sha256(b"".join(arrays[key].tobytes() for key in sorted(arrays))).hexdigest()
