"""``rtsource.bench``, which the command and the dashboard call too."""

import inspect
from collections.abc import Sequence
from typing import Annotated, Any

from pydantic import Field, NonNegativeInt, field_validator

from rtsource.config.files import DEFAULT_PRESET, ConfigLike
from rtsource.config.load import load_config
from rtsource.core.errors import ConfigError
from rtsource.core.plain import plain
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import Settings
from rtsource.features.expression import Expression
from rtsource.interface.arguments import (
    ModelLike,
    PathLike,
    RawLike,
    Reader,
    as_model_file,
    as_path,
    checked,
    optional_path,
    settings_from,
)
from rtsource.interface.public import refuse_unknown_keywords
from rtsource.methods.registry import model_kinds
from rtsource.report.page import check_page_path
from rtsource.trying.advice import weaknesses
from rtsource.trying.answers import Answers
from rtsource.trying.page import bench_page, headline
from rtsource.trying.people import own_group
from rtsource.trying.power import PlannedStudy
from rtsource.trying.run import BenchRequest, run_bench


class BenchResult:
    """What :func:`bench` found.

    Attributes
    ----------
    protocols
        The answers of each protocol, in the order in which they were given.
    """

    def __init__(self, protocols: Sequence[Answers], *, asks_for_power: bool) -> None:
        self.protocols = tuple(protocols)
        self._asks_for_power = asks_for_power

    def __repr__(self) -> str:
        return f"<BenchResult of {', '.join(each.name for each in self.protocols)}>"

    def summary(self) -> dict[str, Any]:
        """Return what the command prints with ``--json``.

        The keys are about the first protocol. With several, ``protocols`` has them for each.
        """
        summaries = []
        for answers in self.protocols:
            summary = {"answer": headline(answers), **answers.summary()}
            if self._asks_for_power:
                summary.setdefault("power", None)
            summary["weaknesses"] = [each._asdict() for each in weaknesses(answers)]
            summaries.append(summary)
        if len(summaries) == 1:
            return dict(plain(summaries[0]))
        return dict(plain({**summaries[0], "protocols": summaries}))

    def write_page(self, path: PathLike) -> None:
        """Write one HTML page, which needs no other file."""
        bench_page(self.protocols).save(as_path(path, "The page"))


class _Options(Settings):
    control: str | None = None
    seed: NonNegativeInt = 0
    workers: Annotated[int, Field(ge=1, le=256)] | None = None

    @field_validator("control")
    @classmethod
    def _check_control(cls, control: str | None) -> str | None:
        if control is not None and not Expression(control).inputs:
            raise ValueError(f"{control!r} reads no feature. Name one.")
        return control


def bench(
    recordings: "RawLike | Sequence[RawLike | Sequence[RawLike]] | None" = None,
    config: ConfigLike | Sequence[ConfigLike] = DEFAULT_PRESET,
    *,
    out: PathLike | None = None,
    control: str | None = None,
    participants: int | None = None,
    sessions: int | None = None,
    effect: float | None = None,
    non_learners: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    channels: Sequence[str] | None = None,
    amica: ModelLike | None = None,
    efp: ModelLike | None = None,
    emotion: ModelLike | None = None,
    head: ModelLike | None = None,
    norms: ModelLike | None = None,
    trust_code: bool = False,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    progress: Progress = no_progress,
    **plugin_models: ModelLike | None,
) -> BenchResult:
    """Try a protocol on recordings, before anybody sits in the chair, as ``rtsource bench`` does.

    It tells how steady and how late the feedback is, how large a change must be to show, which
    tricks pay, and the power of a planned study. Changes and tricks are simulated, and added to
    the recordings' own EEG.

    Parameters
    ----------
    recordings
        One recording for each person, best of some minutes without feedback. A list within the
        list holds one person's runs. By default, public recordings are fetched.
    config
        The protocol: a preset's name, a TOML file, or what such a file holds. Several in a list
        are shown side by side.
    out
        Also write the page here.
    control
        A feature or a formula that a control arm would train. The bench tells how far it follows
        the real one.
    participants
        For the power: how many people two arms share.
    sessions
        For the power: how many sessions each person has. The default is 1.
    effect
        For the power: the ratio by which the real arm multiplies the trained power in its
        feedback blocks. 1 is no effect, and a protocol that trains down hopes for less than 1.
    non_learners
        For the power: the share of the real arm, from 0 to 1, who have no effect. The default is 0.
    seed
        The seed of the simulated tricks and studies.
    workers
        How many processes share the work. By default there is one for each core.
    channels
        The theta/alpha electrodes.
    amica, efp, emotion, head, norms
        The models that the protocol needs, as for :func:`replay`.
    trust_code
        Run the Python code that a stored config keeps.
    labels, unit, sfreq, montage
        Corrections to the recordings' headers, as for :func:`read_raw`.
    start_s, stop_s
        Use each recording only from this second, and up to this second.
    progress
        Called with what is being done, and the fraction of it that is.
    **plugin_models
        The models of methods that other packages add, each under its kind.

    Returns
    -------
    BenchResult
        Its ``summary()`` is what the command prints with ``--json``, and ``write_page(path)``
        writes the page.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(40, channels=["Fz", "Oz"], sfreq=125, states=["relaxed"])
    >>> protocol = {
    ...     "stream": {"block_s": 0.1},
    ...     "feedback": {"feature": "alpha"},
    ...     "blocks": [{"kind": "feedback", "duration_s": 30}],
    ... }
    >>> found = rtsource.bench(raw, protocol).summary()
    >>> found["delay_s"]["median"] < 2, found["pays"]
    (True, ['closing the eyes'])
    """
    keywords = locals()
    own_keywords = inspect.signature(bench).parameters.keys() - {"plugin_models"}
    known = sorted(own_keywords | model_kinds().keys())
    refuse_unknown_keywords("bench", given=plugin_models, known=known)
    options = settings_from(_Options, keywords)
    reader = settings_from(Reader, keywords)
    study = _planned_study(keywords)
    page = optional_path(out, "The page")
    if page:
        check_page_path(page)
    models = {"amica": amica, "efp": efp, "emotion": emotion, "head": head, "norms": norms}
    models |= plugin_models
    request = BenchRequest(
        configs=[
            load_config(each).with_channels(channels).trusting(trust_code is True)
            for each in _as_list(config)
        ],
        group=None if recordings is None else own_group(_as_list(recordings), reader),
        models={kind: as_model_file(model, kind) for kind, model in models.items() if model},
        control=options.control,
        study=study,
        seed=options.seed,
        n_workers=options.workers,
    )
    if request.group is None and reader != Reader():
        raise ConfigError(
            "The options that correct or cut a recording are for your own recordings. Name some, "
            "or leave those options out."
        )
    result = BenchResult(run_bench(request, progress), asks_for_power=study is not None)
    if page:
        result.write_page(page)
    return result


def _as_list(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _planned_study(keywords: dict[str, Any]) -> PlannedStudy | None:
    asked = {name: keywords[name] for name in PlannedStudy.model_fields}
    if all(value is None for value in asked.values()):
        return None
    if asked["participants"] is None or asked["effect"] is None:
        raise ConfigError(
            "The power needs both `participants=` and `effect=`. The effect is the ratio by which "
            "you hope to change the trained power, such as 1.2 for a rise or 0.85 for a fall."
        )
    return checked(PlannedStudy, asked)
