"""From a source, a config and models to a pipeline that is ready to be built."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, RtsourceError, list_some
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.problems import Problem
from rtsource.core.settings import settings_error
from rtsource.core.signal import Floats, Signal
from rtsource.features.settings import THETA_ALPHA_FEATURES
from rtsource.features.user_code import UserFeature
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.model_file import ModelFile, read_model
from rtsource.pipeline.branch import Branch, Cap
from rtsource.pipeline.estimators import candidates
from rtsource.pipeline.feature_kinds.electrodes import electrode_mistakes
from rtsource.pipeline.feature_kinds.measured import table_mistakes
from rtsource.pipeline.feature_mistakes import feature_mistakes, inputs_of, tables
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
_UNTRUSTED = (
    "its Python code comes from a stored session, study or config, and could do anything on this "
    "computer. Read it there, under 'code', and if you trust it give `trust_code=True`."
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
        """The source's columns that the pipeline takes, the EEG first."""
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
        if carried := self.config.carried:
            text = carried.describe()
            problems.append(
                Problem(severity="warning" if carried.thresholds else "note", text=text)
            )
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
    mistakes = feature_mistakes(config)
    mistakes += [m for key, _, table in tables(config) for m in table_mistakes(cap, key, table)]
    if not config.may_run_code:
        mistakes += [
            f"features.{name}: {_UNTRUSTED}" for name, t in config.features.items() if t.python
        ]
    faulty = {n for key, n, _ in tables(config) if any(re.match(rf"{key}\b", m) for m in mistakes)}
    if electrode_mistakes(cap, "", config.bands.channels or ()):
        faulty |= {n for _, n, table in tables(config) if not (table.channels or table.weights)}

    branches: list[Branch] = []
    left_out = {}
    errors = []
    wanted = _wanted_names(config)
    for candidate in candidates(cap, config, models, faulty):
        try:
            branches += candidate.plan()
        except RtsourceError as error:
            # That such a name is unknown would only repeat this error.
            own = [name for name in wanted if re.fullmatch(candidate.features, name)]
            wanted = {name: key for name, key in wanted.items() if name not in own}
            if candidate.asked:
                errors.append(str(error))
            elif own and not config.stages:
                needed = list_some(map(repr, own))
                errors.append(f"The protocol needs {needed} from {candidate.name}: {error}")
            else:
                left_out[candidate.name] = str(error)
    plan = Plan(channel_map, cap, config, tuple(branches), left_out, ())
    try:
        wiring = wire(cap, config, branches, left_out, with_formulas=not mistakes)
    except RtsourceError as error:
        errors.append(str(error))
    else:
        known = [*wiring.layout.feature_names, *_defined_names(config)]
        mistakes += [
            m for name, key in wanted.items() for m in unknown_features(key, [name], known)
        ]
        mistakes += _load_failures(wiring)
    if mistakes := mistakes + find_mistakes(config.feedback, config.blocks, None):
        errors.append(str(settings_error(f"The config for {name}", mistakes)))
    return replace(plan, errors=tuple(errors))


def _defined_names(config: Config) -> list[str]:
    return [*THETA_ALPHA_FEATURES, *config.bands.extra, *config.features]


def _wanted_names(config: Config) -> dict[str, str]:
    """Return the key that reads each feature which the config does not itself define."""
    trained = {} if config.feedback.plugin else formulas(config.feedback, config.blocks)
    wanted = {name: key for key, formula in trained.items() for name in formula.inputs}
    for name, table in config.features.items():
        inputs = inputs_of(table) if table.formula else ()
        wanted |= {
            each: f"features.{name}.formula" for each in inputs if each not in config.personal
        }
    wanted |= dict.fromkeys(config.osc.features if config.osc else (), "osc.features")
    return {name: key for name, key in wanted.items() if name not in _defined_names(config)}


def _load_failures(wiring: Wiring) -> list[str]:
    stages = [each.path[-1].stage for each in wiring.branches]
    failures = {s.output.channels[0]: s.work.load() for s in stages if isinstance(s, UserFeature)}
    return [f"features.{name}.python: {failure}." for name, failure in failures.items() if failure]


def _make_cap(
    name: str, channel_map: ChannelMap, positions: Mapping[str, Floats] | None, config: Config
) -> Cap:
    eeg = Signal(channel_map.sfreq, channel_map.eeg_channels)
    cleaning = config.clean.model_dump()
    if cleaning["reference"] == "auto":
        needed = channel_map.needs_reference and len(eeg.channels) > 1
        cleaning["reference"] = "average" if needed else "recorded"
    named = {part.strip().casefold() for n in config.named_channels for part in (n, *n.split("-"))}
    kinds = dict(zip(channel_map.names, channel_map.kinds, strict=True))
    unitless = frozenset(
        n for n, kind in kinds.items() if kind == "other" and n.casefold() in named
    )
    others = tuple(n for n, kind in kinds.items() if kind in _VOLTAGE_KINDS or n in unitless)
    preprocessing = Preprocessing(channels=eeg.channels, **cleaning)
    return Cap(name, eeg, others, positions, preprocessing, unitless)
