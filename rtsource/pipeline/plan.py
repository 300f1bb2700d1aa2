"""From a source, a config and models to a pipeline that is ready to be built."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from rtsource.core.errors import ConfigError, RtsourceError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats, Signal
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.model_file import ModelFile, read_model
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.config import Config
from rtsource.pipeline.estimators import candidates
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.wiring import Wiring, wire
from rtsource.protocol.feedback import Controller
from rtsource.protocol.mistakes import find_mistakes, formulas, unknown_features
from rtsource.protocol.timeline import expand
from rtsource.quality.gate.eyes import Eyes

_VOLTAGE_KINDS = ("eog", "ecg", "emg")
_BLIND_TO_BLINKS = (
    "The protocol asks for closed eyes, but no electrode is known to lie at Fz or in front of it, "
    "so open eyes cannot be noticed. Add or name such an electrode, or watch the participant."
)


@dataclass(frozen=True)
class Plan:
    """The costly, frozen part of a pipeline. Each runner wires fresh stages from it.

    Attributes
    ----------
    left_out
        Why each estimator that nobody asked for does not run.
    errors
        Why the pipeline is not the one that was asked for. Only a preview runs with any.
    """

    channel_map: ChannelMap
    cap: Cap
    config: Config
    branches: tuple[Branch, ...]
    left_out: Mapping[str, str]
    errors: tuple[str, ...]

    @property
    def columns(self) -> list[int]:
        """The source's columns that hold voltages, the EEG first."""
        names = self.channel_map.names
        return [names.index(name) for name in (*self.cap.eeg.channels, *self.cap.other_channels)]

    @property
    def problems(self) -> tuple[Problem, ...]:
        """All that the user should know before the start."""
        problems = [*self.channel_map.problems]
        problems += [Problem(severity="error", text=text) for text in self.errors]
        for branch in self.branches:
            if branch.caveat:
                problems.append(Problem(severity="warning", text=f"{branch.name}: {branch.caveat}"))
            for note in branch.about.get("notes", ()):
                problems.append(Problem(severity="note", text=note))
        closes_eyes = any(period.eyes_closed for period in expand(self.config.blocks))
        if closes_eyes and not Eyes(self.cap.eeg.channels, self.cap.places).sees_blinks:
            problems.append(Problem(severity="warning", text=_BLIND_TO_BLINKS))
        for name, reason in self.left_out.items():
            problems.append(Problem(severity="note", text=f"Left out {name}: {reason}"))
        return tuple(problems)

    def checked(self) -> "Plan":
        """Return this plan, or raise an error that lists all that is wrong with it."""
        if self.errors:
            raise ConfigError("\n".join(self.errors))
        return self

    def wire(self) -> Wiring:
        """Build fresh stages."""
        return wire(self.cap, self.config, self.branches, self.left_out)

    def make_controller(self, layout: Layout) -> Controller:
        """Build the protocol's controller."""
        config = self.config
        return Controller(config.feedback, config.blocks, layout.sfreq, layout.feature_names)


def read_models(paths: Mapping[str, Path]) -> dict[str, ModelFile]:
    """Read model files, each of which must be of the kind that is its key."""
    return {kind: read_model(path, kind) for kind, path in paths.items()}


def make_plan(
    name: str,
    channel_map: ChannelMap,
    positions: Mapping[str, Floats] | None,
    config: Config,
    models: Mapping[str, ModelFile],
) -> Plan:
    """Plan every estimator that can run on the source ``name``, and gather why others cannot."""
    cap = _make_cap(name, channel_map, positions, config)
    branches: list[Branch] = []
    left_out, errors = {}, []
    wanted = [name for formula in formulas(config.feedback).values() for name in formula.inputs]
    for candidate in candidates(cap, config, models):
        try:
            branches += candidate.plan()
        except RtsourceError as error:
            if candidate.asked:
                errors.append(str(error))
            elif needed := _matching(candidate.features, wanted, config):
                errors.append(f"The feedback needs {needed} from {candidate.name}: {error}")
            else:
                left_out[candidate.name] = str(error)
    plan = Plan(channel_map, cap, config, tuple(branches), left_out, tuple(errors))
    try:
        names = plan.wire().layout.feature_names
    except RtsourceError as error:
        return replace(plan, errors=(*errors, str(error)))
    # A feature that is absent because its estimator failed would only repeat that error.
    mistakes = find_mistakes(config.feedback, config.blocks, None if errors else names)
    if config.osc and not errors:
        mistakes += unknown_features("osc.features", config.osc.features, names)
    return replace(plan, errors=(*errors, *mistakes))


def _matching(pattern: str, wanted: list[str], config: Config) -> str:
    """A band or a plug-in may have a name like those of a method's features."""
    unexplained = () if config.stages else (n for n in wanted if n not in config.bands.extra)
    return list_some(repr(name) for name in unexplained if re.fullmatch(pattern, name))


def _make_cap(
    name: str, channel_map: ChannelMap, positions: Mapping[str, Floats] | None, config: Config
) -> Cap:
    eeg = Signal(channel_map.sfreq, channel_map.eeg_channels)
    cleaning = config.clean.model_dump()
    if cleaning["reference"] == "auto":
        needed = channel_map.needs_reference and len(eeg.channels) > 1
        cleaning["reference"] = "average" if needed else "recorded"
    columns = zip(channel_map.names, channel_map.kinds, strict=True)
    others = tuple(column for column, kind in columns if kind in _VOLTAGE_KINDS)
    return Cap(name, eeg, others, positions, Preprocessing(channels=eeg.channels, **cleaning))
