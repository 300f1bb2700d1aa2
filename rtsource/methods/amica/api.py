"""AMICA in Python."""

from typing import TYPE_CHECKING, Any

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.interface.arguments import (
    PathLike,
    RawsLike,
    Reader,
    as_path,
    checked,
    screened,
    take,
)
from rtsource.methods.amica.model import BrainStateModel
from rtsource.methods.amica.training import train
from rtsource.methods.amica.training.settings import AmicaTraining
from rtsource.methods.amica.training.spread import spread_over

if TYPE_CHECKING:
    from rtsource.methods.amica.states.findings import Findings


def train_amica(
    raws: RawsLike,
    models: int,
    *,
    out: PathLike | None = None,
    scheduler: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> BrainStateModel:
    """Fit ``models`` ICA models, one for each brain state, as ``rtsource train amica`` does.

    Parameters
    ----------
    out
        Where to save the model, with checkpoints beside it from which the same call resumes.
    **options
        Those of the command: ``terms``, ``max_iter``, ``preprocess``, ``preset``,
        ``keep_artifacts``, ``config``, ``channels``, ``max_channels``, ``components``,
        ``reject_rounds``, ``threads``, ``seed``, and those of :func:`read_raw`.
    """
    reader = take(Reader, options)
    path = None if out is None else as_path(out, "The model")
    settings = training_settings(models, **options)
    spread = spread_over(scheduler) if scheduler else None
    file = train.train_amica(reader.all(raws), settings, progress, out=path, spread=spread)
    return BrainStateModel(file)


def training_settings(
    models: int | str, *, preprocess: bool = True, config: ConfigLike = None, **options: Any
) -> AmicaTraining:
    """Return a call's options as the trainer takes them."""
    if not preprocess and options.setdefault("preset", "none") != "none":
        raise ConfigError("`preprocess=False` and `preset=` contradict each other. Give one.")
    return screened(AmicaTraining, {**options, "models": models}, config)


def states(
    cohort: PathLike,
    models: PathLike | None = None,
    *,
    out: PathLike | None = None,
    task: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> "Findings":
    """Find the brain states that a cohort shares, and their sources, as ``rtsource states`` does.

    Parameters
    ----------
    cohort, models
        A BIDS folder or a table, and the folder of its participants' models.
    out
        Where to write the report and its tables.
    **options
        ``periods``, ``press``, ``end``, ``iclabel``, ``seed``, those of :func:`read_raw`, and
        ``compare``, such as ``[(["joy", "awe"], ["fear"])]``.

    Returns
    -------
    Findings
        Its ``summary()`` is what the command prints.
    """
    from rtsource.methods.amica.states.analyse import analyse_states
    from rtsource.methods.amica.states.cohort import read_members
    from rtsource.methods.amica.states.report.page import PAGE_NAME, save_states
    from rtsource.methods.amica.states.settings import StatesSettings

    overrides = take(Reader, options).whole_files()
    settings = checked(StatesSettings, options)
    folder, report = (None if p is None else as_path(p, "A folder") for p in (models, out))
    if report:
        check_writable(report / PAGE_NAME)
    members, warnings = read_members(as_path(cohort, "A cohort"), folder, overrides, task)
    findings = analyse_states(members, settings, progress, warnings=warnings)
    if report:
        progress("Drawing the report", 0.0)
        save_states(findings, report)
    return findings
