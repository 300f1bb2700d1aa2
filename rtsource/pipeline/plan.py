"""From a source, a config and models to a pipeline that is ready to be built."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from rtsource.config.feature_checks import feature_mistakes
from rtsource.config.feature_tables import defined_features
from rtsource.config.protocol_checks import formulas
from rtsource.config.schema import Config
from rtsource.config.stimulus_checks import stimulus_warnings
from rtsource.core.errors import RtsourceError, list_some
from rtsource.core.mistakes import Mistake, SettingsError
from rtsource.core.preprocessing import Preprocessing
from rtsource.core.problems import Problem
from rtsource.core.settings import settings_error
from rtsource.core.signal import Floats, Signal
from rtsource.features.kinds.formula import FormulaKind
from rtsource.features.user_feature import UserFeature
from rtsource.io.channels.mapping import ChannelMap
from rtsource.io.model_file import ModelFile, read_model, verdict_in_words
from rtsource.pipeline.branch import Branch, Candidate, Cap
from rtsource.pipeline.code_process import failure_to_load
from rtsource.pipeline.estimators import candidates
from rtsource.pipeline.feature_branches.default_electrodes import default_electrodes
from rtsource.pipeline.feature_branches.planning import plan_tables
from rtsource.pipeline.layout import Layout
from rtsource.pipeline.needs import branches_giving, needed_features
from rtsource.pipeline.wiring import Wiring, wire
from rtsource.protocol.feedback import Controller
from rtsource.protocol.formula import unknown_features
from rtsource.quality.gate.eyes import Eyes

_VOLTAGE_KINDS = ("eog", "ecg", "emg")
_BLIND_TO_BLINKS = (
    "The protocol asks for closed eyes, but no electrode is known to lie at Fz or in front of it, "
    "so open eyes cannot be noticed. Add or name such an electrode, or watch the participant."
)
_CLOSED_BY_ALPHA = (
    "The protocol asks for open eyes, but no electrode is known to lie at Fz or in front of it, so "
    "blinks cannot be seen. Alpha that stays over twice its first level then counts as closed "
    "eyes, and earns nothing. Add or name such an electrode."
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
    layout
        What it computes. It is None if the stages could not even be built.
    errors
        Why the pipeline is not the one that was asked for. Only a preview runs with any.
    mistakes
        Those of the config on this cap. The last of the ``errors`` lists them.
    """

    channel_map: ChannelMap
    cap: Cap
    config: Config
    branches: tuple[Branch, ...]
    left_out: Mapping[str, str]
    layout: Layout | None
    errors: tuple[str, ...]
    mistakes: tuple[Mistake, ...]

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
        if self.config.shaped:
            problems.append(Problem(severity="note", text=self.config.shaped.reason))
        electrodes_note = default_electrodes(self.cap).note
        if electrodes_note and not self.config.bands.channels:
            problems.append(Problem(severity="note", text=electrodes_note))
        for branch in self.branches:
            if branch.caveat:
                problems.append(Problem(severity="warning", text=f"{branch.name}: {branch.caveat}"))
            elif "verdict" in branch.about:
                text = f"{branch.name}: {verdict_in_words(branch.about['verdict'])}"
                problems.append(Problem(severity="note", text=text))
            for note in branch.about.get("notes", ()):
                problems.append(Problem(severity="note", text=note))
        asked = {block.eyes for block in self.config.schedule}
        if not Eyes(self.cap.eeg.channels, self.cap.places).sees_blinks:
            if "closed" in asked:
                problems.append(Problem(severity="warning", text=_BLIND_TO_BLINKS))
            if "open" in asked:
                problems.append(Problem(severity="warning", text=_CLOSED_BY_ALPHA))
        if carried := self.config.carried:
            text = carried.describe()
            problems.append(
                Problem(severity="warning" if carried.thresholds else "note", text=text)
            )
        problems += stimulus_warnings(self.config)
        for name, reason in self.left_out.items():
            problems.append(Problem(severity="note", text=f"Left out {name}: {reason}"))
        return tuple(problems)

    def checked(self) -> "Plan":
        """Return this plan, or raise an error that lists all that is wrong with it."""
        if self.errors:
            error = SettingsError("\n".join(self.errors))
            error.mistakes = self.mistakes
            raise error
        return self

    def wire(self) -> Wiring:
        """Build fresh stages."""
        return wire(self.cap, self.config, self.branches, self.left_out)

    def make_controller(self, layout: Layout) -> Controller:
        """Build the protocol's controller."""
        config = self.config
        controller = Controller(config.feedback, config.blocks, layout.sfreq, layout.feature_names)
        if config.shaped:
            controller.note(config.shaped.event())
        return controller


def read_models(paths: Mapping[str, Path]) -> dict[str, ModelFile]:
    """Read model files, each of which must be of the kind that is its key."""
    return {kind: read_model(path, kind) for kind, path in paths.items()}


def make_plan(
    name: str,
    channel_map: ChannelMap,
    positions: Mapping[str, Floats] | None,
    config: Config,
    models: Mapping[str, ModelFile],
    *,
    tries_code: bool = True,
    only_for: Collection[str] | None = None,
) -> Plan:
    """Plan every estimator that can run on the source ``name``, and gather why others cannot.

    ``tries_code`` has the user's files run once, in another process, to see that they load.

    With ``only_for``, the plan has just the branches that the feedback and these further features
    depend on. Its feedback is the same, and comes sooner.
    """
    cap = make_cap(name, channel_map, positions, config)
    mistakes = [*feature_mistakes(config), *_untrusted_code(config)]
    own_branches, cap_mistakes = plan_tables(cap, config, mistakes)
    mistakes += cap_mistakes
    wanted = _features_from_elsewhere(config)
    chosen = list(candidates(cap, config, models))
    if only_for is not None and not config.feedback.plugin:  # some take a second just to plan
        chosen = [each for each in chosen if each.asked or each.gives_any([*wanted, *only_for])]
    others = _plan_estimators(chosen, config, wanted)
    branches = (*own_branches, *others.branches)
    errors = list(others.errors)
    layout = None
    try:
        wiring = wire(cap, config, branches, others.left_out, with_formulas=not mistakes)
    except RtsourceError as error:
        errors.append(str(error))
    else:
        layout = wiring.layout
        known = dict.fromkeys([*layout.feature_names, *defined_features(config)])
        for feature, key in wanted.items():
            if feature not in others.explained:
                mistakes += unknown_features(key, [feature], known)
        if tries_code:
            mistakes += _code_that_fails_to_load(wiring)
    if mistakes:
        errors.append(str(settings_error(f"The config for {name}", mistakes)))
    plan = Plan(
        channel_map=channel_map,
        cap=cap,
        config=config,
        branches=branches,
        left_out=others.left_out,
        layout=layout,
        errors=tuple(errors),
        mistakes=tuple(mistakes),
    )
    if only_for is None or plan.errors:
        return plan
    return _without_unread(plan, only_for)


def _without_unread(plan: Plan, also: Collection[str]) -> Plan:
    """Return the plan without the branches and formulas that the feedback can do without."""
    assert plan.layout
    config = plan.config
    read = needed_features(config, [*plan.make_controller(plan.layout).inputs, *also])
    kept = branches_giving(read, plan.layout, config)
    features = {
        name: kind
        for name, kind in config.features.items()
        if name in read or not isinstance(kind, FormulaKind)
    }
    lean = replace(
        plan,
        config=config.model_copy(update={"features": features}),
        branches=tuple(branch for branch in plan.branches if branch.name in kept),
    )
    return replace(lean, layout=lean.wire().layout)


@dataclass
class _Estimators:
    """What became of the estimators of methods and plug-ins.

    ``explained`` has the wanted features whose estimator cannot run. To call them unknown would
    only repeat its error.
    """

    branches: list[Branch] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    errors: list[str] = field(default_factory=list)
    explained: set[str] = field(default_factory=set)


def _plan_estimators(
    chosen: Iterable[Candidate], config: Config, wanted: Collection[str]
) -> _Estimators:
    found = _Estimators()
    for candidate in chosen:
        try:
            found.branches += candidate.plan()
        except RtsourceError as error:
            unexplained = [name for name in wanted if name not in found.explained]
            needed = [name for name in unexplained if candidate.gives_any([name])]
            found.explained.update(needed)
            if candidate.asked:
                found.errors.append(str(error))
            elif needed and not config.stages:  # a plug-in might give features of those names
                names = list_some(map(repr, needed))
                found.errors.append(f"The protocol needs {names} from {candidate.name}: {error}")
            else:
                found.left_out[candidate.name] = str(error)
    return found


def _features_from_elsewhere(config: Config) -> dict[str, str]:
    """Return each feature that the config reads and does not define, with a key that reads it."""
    wanted: dict[str, str] = {}
    if not config.feedback.plugin:
        for key, formula in formulas(config.feedback, config.blocks).items():
            wanted |= dict.fromkeys(formula.inputs, key)
    for name, kind in config.features.items():
        if isinstance(kind, FormulaKind):
            features = [each for each in kind.inputs if each not in config.personal]
            wanted |= dict.fromkeys(features, f"features.{name}.formula")
    if config.osc:
        wanted |= dict.fromkeys(config.osc.features, "osc.features")
    defined = defined_features(config)
    return {name: key for name, key in wanted.items() if name not in defined}


def _untrusted_code(config: Config) -> Iterator[Mistake]:
    for name, kind in config.features.items():
        if kind.code_file and not config.may_run_code:
            yield Mistake(f"features.{name}", _UNTRUSTED)


def _code_that_fails_to_load(wiring: Wiring) -> Iterator[Mistake]:
    for branch in wiring.branches:
        stage = branch.path[-1].stage
        if isinstance(stage, UserFeature):
            failure = failure_to_load(stage.work)
            if failure:
                yield Mistake(f"features.{stage.output.channels[0]}.python", f"{failure}.")


def make_cap(
    name: str, channel_map: ChannelMap, positions: Mapping[str, Floats] | None, config: Config
) -> Cap:
    """Return what a pipeline has to work with on the source ``name``."""
    eeg = Signal(channel_map.sfreq, channel_map.eeg_channels)
    cleaning = config.clean.model_dump()
    if cleaning["reference"] == "auto":
        needed = channel_map.needs_reference and len(eeg.channels) > 1
        cleaning["reference"] = "average" if needed else "recorded"
    kinds = dict(zip(channel_map.names, channel_map.kinds, strict=True))
    # A sensor that gives no voltage joins the pipeline only if the config names it.
    named = _named_channels(config)
    sensors = [channel for channel, kind in kinds.items() if kind == "other"]
    unitless = frozenset(channel for channel in sensors if channel.casefold() in named)
    others = tuple(
        channel for channel, kind in kinds.items() if kind in _VOLTAGE_KINDS or channel in unitless
    )
    preprocessing = Preprocessing(channels=eeg.channels, **cleaning)
    return Cap(
        name=name,
        eeg=eeg,
        other_channels=others,
        positions=positions,
        cleaning=preprocessing,
        unitless=unitless,
    )


def _named_channels(config: Config) -> set[str]:
    """Return the config's channels in lower case, with both halves of a pair such as C3-M2."""
    named = set()
    for name in config.named_channels:
        for part in (name, *name.split("-")):
            named.add(part.strip().casefold())
    return named
