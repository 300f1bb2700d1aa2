"""Running the bench: every protocol on every person, on all the cores."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import joblib

from rtsource.config.schema import Config
from rtsource.core.errors import ConfigError, RtsourceError
from rtsource.core.progress import Progress
from rtsource.core.settings import settings_error
from rtsource.io.model_file import ModelFile
from rtsource.io.recording import Recording
from rtsource.pipeline.plan import make_plan
from rtsource.protocol.formula import Formula, unknown_features
from rtsource.trying.answers import Answers
from rtsource.trying.findings import Findings, Task, try_on_person
from rtsource.trying.people import Group, closed_eyed_group, open_eyed_group
from rtsource.trying.power import PlannedStudy, estimate_power
from rtsource.trying.unattended import with_every_block_timed

MOST_PROTOCOLS = 8


@dataclass(frozen=True)
class BenchRequest:
    """What to try. With no ``group``, each protocol gets the public people who suit it."""

    configs: Sequence[Config]
    group: Group | None = None
    models: Mapping[str, ModelFile] = field(default_factory=dict)
    control: str | None = None
    study: PlannedStudy | None = None
    seed: int = 0
    n_workers: int | None = None


def run_bench(request: BenchRequest, progress: Progress) -> list[Answers]:
    """Return each protocol's answers."""
    if not 1 <= len(request.configs) <= MOST_PROTOCOLS:
        raise ConfigError(
            f"The bench takes from 1 to {MOST_PROTOCOLS} protocols at a time, and "
            f"`config=` has {len(request.configs)}."
        )
    configs = [with_every_block_timed(config) for config in request.configs]
    for config in configs:
        _refuse_without_feedback(config)
    groups = [_group_for(config, request, progress) for config in configs]
    tasks = [
        Task(
            person=person,
            config=config.model_dump(mode="json"),
            may_run_code=config.may_run_code,
            models=request.models,
            control=request.control,
            effect=request.study.effect if request.study else None,
            n_people=len(group.people),
            seed=request.seed,
        )
        for config, group in zip(configs, groups, strict=True)
        for person in group.people
    ]
    found = iter(list(_on_every_core(tasks, request.n_workers, progress)))

    answers = []
    for name, config, group in zip(_names(configs), configs, groups, strict=True):
        people = [next(found) for _ in group.people]
        scores = [person.scores for person in people if person.scores]
        power = None
        if request.study and scores:
            progress("Simulating studies", 1.0)
            power = estimate_power(config, request.study, scores, request.seed)
        answers.append(Answers(name, config, group, people, request.control, power))
    return answers


def _refuse_without_feedback(config: Config) -> None:
    if config.blocks and not any(block.kind == "feedback" for block in config.schedule):
        raise ConfigError(
            f"The protocol {config.name} has no feedback block, so the bench has nothing to try. "
            "Add one, or choose another `config=`."
        )


def _group_for(config: Config, request: BenchRequest, progress: Progress) -> Group:
    """Return the people to try a protocol on, once it is clear that it runs on the first."""
    group = request.group
    if group is None and all(block.eyes_closed for block in config.scored_blocks()):
        group = closed_eyed_group(progress)
        try:
            _check_on(group, config, request)
        except RtsourceError:  # it may need electrodes that only the larger cap has
            group = None
    group = group or open_eyed_group(progress)
    _check_on(group, config, request)
    return group


def _check_on(group: Group, config: Config, request: BenchRequest) -> None:
    """Refuse at once what would fail in a worker, perhaps after minutes."""
    inputs = Formula(request.control).inputs if request.control else ()
    caps: dict[tuple[tuple[str, ...], float], Recording] = {}
    for person in group.people:
        recording = person.open()
        caps.setdefault((recording.channel_map.names, recording.sfreq), recording)
    for recording in caps.values():
        plan = make_plan(
            recording.name,
            recording.channel_map,
            recording.positions,
            config,
            request.models,
            only_for=inputs,
        )
        layout = plan.checked().layout
        assert layout
        mistakes = unknown_features("control", inputs, layout.feature_names)
        if mistakes:
            raise settings_error(f"The bench of {config.name}", mistakes)


def _on_every_core(
    tasks: Sequence[Task], n_workers: int | None, progress: Progress
) -> Iterator[Findings]:
    n_workers = min(n_workers or joblib.cpu_count(), len(tasks))
    parallel = joblib.Parallel(n_jobs=n_workers, return_as="generator", batch_size=1)
    progress("Playing the recordings", 0.0)
    for n_done, findings in enumerate(parallel(map(joblib.delayed(try_on_person), tasks)), 1):
        progress("Playing the recordings", n_done / len(tasks))
        yield findings


def _names(configs: Sequence[Config]) -> list[str]:
    """Return the protocols' names, with its place in the list beside any that several have."""
    counts = Counter(config.name for config in configs)
    return [
        f"{config.name} ({number})" if counts[config.name] > 1 else config.name
        for number, config in enumerate(configs, 1)
    ]
