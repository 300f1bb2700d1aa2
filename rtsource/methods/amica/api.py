"""AMICA in Python. The commands and the HTTP job take their options from these functions.

The server imports this module as it starts, so whatever loads SciPy or Numba is imported inside.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.core.settings import Settings
from rtsource.interface.arguments import (
    PathLike,
    RawsLike,
    Reader,
    as_path,
    defaults_of,
    optional_path,
    settings_from,
)
from rtsource.interface.public import public
from rtsource.methods.amica.model import BrainStateModel
from rtsource.methods.amica.states.settings import StatesSettings
from rtsource.methods.amica.training.settings import AmicaTraining, Assignment, Preset

if TYPE_CHECKING:
    from rtsource.methods.amica.states.findings import Findings


class _HowToRun(Settings):
    """The keywords of :func:`train_amica` that the fit itself does not see."""

    preprocess: bool = True
    scheduler: str | None = None


_TRAINING = defaults_of(AmicaTraining)
_RUN = defaults_of(_HowToRun)
_STATES = defaults_of(StatesSettings)


@public
def train_amica(
    raws: RawsLike,
    models: int | None = None,
    *,
    state: Mapping[str, str | Sequence[str]] | None = None,
    out: PathLike | None = None,
    band_hz: tuple[float, float] | None = None,
    assign: Assignment | None = None,
    same_task: bool = _TRAINING.same_task,
    preset: Preset | None = None,
    preprocess: bool = _RUN.preprocess,
    keep_artifacts: bool = _TRAINING.keep_artifacts,
    channels: Sequence[str] | None = None,
    max_channels: int | None = None,
    components: int | None = None,
    terms: int | None = None,
    max_iter: int = _TRAINING.max_iter,
    tolerance: float = _TRAINING.tolerance,
    reject_rounds: int | None = None,
    reject_sd: float = _TRAINING.reject_sd,
    starts: int | None = None,
    seed: int = _TRAINING.seed,
    threads: int | None = None,
    scheduler: str | None = None,
    config: ConfigLike = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> BrainStateModel:
    """Fit a mixture of ICA models, one for each brain state, as ``rtsource train amica`` does.

    With ``models``, it finds states that last for seconds or more, and uses no labels. With
    ``state``, it fits one model to each condition that you name, and tests them on held-out data.

    Parameters
    ----------
    raws
        One or more recordings of one person and one cap.
    models
        The number of states to find.
    state
        In place of ``models``: each state's name, and the markers under which it holds. A kind or
        a name of a session's blocks will do as a marker, and so will a file's name without its
        ending. The first state is ``amica_1``.
    out
        Where to save the model. Checkpoints are kept beside it, from which the same call resumes.
    band_hz
        The band that is fitted. The standard preset takes 8 to 30 Hz, or for one model 1 to 45 Hz.
    assign
        ``stretches`` gives whole stretches to the models, once their drift is taken out, as the
        standard preset does. ``samples`` lets the models compete for each sample, as the published
        algorithm and the other presets do.
    same_task
        The recordings are runs of one task, so take any difference between them for drift, and
        find only states that change within a run.
    preset
        ``standard``, unless another is given: a band-pass, the average reference and three terms.
        ``paper``, as Hsu and others (2022): a 1 Hz high-pass, the average reference, ASR, 128
        channels at most, one term and five rounds of rejection.
    preprocess
        Whether to apply a preset. ``preprocess=False`` fits the recordings as they are, with EOG
        and ECG too.
    keep_artifacts
        Fit blinks, clenches and movements too.
    channels
        Fit only these channels.
    max_channels
        Fit an evenly spaced subset of this many channels.
    components
        The number of principal components to keep. By default the standard preset keeps up to 32
        for states. One model, and the other presets, keep all that they can.
    terms
        The number of terms in each source's density. By default the preset decides.
    max_iter
        The most iterations.
    tolerance
        The fit stops once its iterations gain less log-likelihood than this, for each sample and
        component.
    reject_rounds
        How many times to reject unlikely samples. By default only the paper's preset does so.
    reject_sd
        A round rejects the samples whose log-likelihood is this many standard deviations below the
        mean.
    starts
        How many random starts to try when samples are assigned, of which the best goes on. By
        default a small fit has several, and a large one has one.
    seed
        The seed of all random choices.
    threads
        How many cores to use, if not all. The result does not depend on it.
    scheduler
        The address of a Dask scheduler, on whose workers to fit.
    config
        A config whose ``[gate]`` and ``[quality]`` decide what is an artifact.
    start_s, stop_s
        Use each recording only from this second, and up to this second.
    labels, unit, sfreq, montage
        Corrections to each recording's header, as for :func:`read_raw`.
    progress
        Called with what is being done, and the fraction of it that is done.

    Returns
    -------
    Model
        The mixture. Its ``to_ica(number)`` gives one of its models as an MNE ICA.

    References
    ----------
    Palmer and others (2008). https://doi.org/10.1109/ICASSP.2008.4517982

    Hsu and others (2022). https://doi.org/10.1016/j.neuroimage.2022.118873

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(60, channels=["Fz", "C3", "C4", "O1", "O2"], sfreq=125)
    >>> model = rtsource.train_amica(raw, models=2, terms=1, max_iter=10)
    >>> model.to_ica(1).ch_names
    ['Fz', 'C3', 'C4', 'O1', 'O2']
    """
    keywords = dict(locals())
    from rtsource.methods.amica.training import train
    from rtsource.methods.amica.training.spread import spread_over

    settings = training_settings(keywords)
    reader = settings_from(Reader, keywords)
    path = optional_path(out, "The model")
    spread = spread_over(scheduler) if scheduler else None
    file = train.train_amica(reader.all(raws), settings, progress, out=path, spread=spread)
    return BrainStateModel(file)


def training_settings(keywords: Mapping[str, Any]) -> AmicaTraining:
    """Return the arguments of :func:`train_amica` as the trainer takes them."""
    if not settings_from(_HowToRun, keywords).preprocess:
        if keywords.get("preset") not in (None, "none"):
            raise ConfigError("`preprocess=False` and `preset=` contradict each other. Give one.")
        keywords = {**keywords, "preset": "none"}
    if keywords.get("preset") == "none" and keywords.get("band_hz") is not None:
        raise ConfigError("`preprocess=False` and `band_hz=` contradict each other. Give one.")
    models = _count_models(keywords)
    settings = settings_from(AmicaTraining, keywords, models=models, states=keywords.get("state"))
    if settings.same_task and settings.models > 1 and not settings.assigns_stretches:
        raise ConfigError("`same_task=True` works on stretches. Add `assign=stretches`.")
    return settings


def _count_models(keywords: Mapping[str, Any]) -> Any:
    """Return the number of models, which named states give by themselves."""
    models = keywords.get("models")
    named = keywords.get("state")
    if named is None:
        if models is None:
            raise ConfigError(
                "Say which states to fit. Give `models=` a number of states to find, or name "
                "them with `state=`."
            )
        return models
    if not isinstance(named, Mapping):
        raise ConfigError(
            "`state=` takes names with their markers, as in {'relaxed': 'rest'}, and not a "
            f"{type(named).__name__}."
        )
    if models not in (None, len(named)):
        raise ConfigError("`state=` takes the place of `models=`. Give one of them.")
    if keywords.get("assign") == "samples":
        raise ConfigError("`state=` and `assign=samples` contradict each other. Give one.")
    return max(len(named), 1)


@public
def states(
    cohort: PathLike,
    models: PathLike | None = None,
    *,
    out: PathLike | None = None,
    task: str | None = None,
    periods: Sequence[str] | None = None,
    press: str | None = None,
    end: str | None = None,
    compare: Sequence[tuple[Sequence[str], Sequence[str]]] | None = None,
    iclabel: bool = _STATES.iclabel,
    seed: int = _STATES.seed,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> "Findings":
    """Find the brain states that a cohort shares, and their sources, as ``rtsource states`` does.

    The participants' AMICA models are clustered by the labelled periods in which they are active.
    Dipoles are then fitted to the components of each cluster's models.

    Parameters
    ----------
    cohort
        A BIDS folder, or a table with a row for each recording. The table has the columns
        ``subject`` and ``eeg``, and optionally ``model`` and ``label``.
    models
        The folder that holds each participant's model, as ``SUBJECT/model.npz`` or
        ``SUBJECT.npz``.
    out
        The folder for the report and its tables.
    task
        Take only the recordings of this BIDS task.
    periods
        The markers that start a trial. By default they are all that have a duration.
    press
        The marker within a trial from which its period counts. By default it counts from the start.
    end
        The marker that ends a trial. By default the next trial's start does.
    compare
        Two groups of periods, whose dipole densities are tested against each other. There may be
        several such pairs.
    iclabel
        Whether to keep only the components that ICLabel calls brain. ``iclabel=False`` chooses
        them by their dipoles alone.
    seed
        The seed of all random choices.
    labels, unit, sfreq, montage
        Corrections to each recording's header, as for :func:`read_raw`.
    progress
        Called with what is being done, and the fraction of it that is done.

    Returns
    -------
    Findings
        Its ``summary()`` is what the command prints.

    References
    ----------
    Hsu and others (2022). https://doi.org/10.1016/j.neuroimage.2022.118873

    Pion-Tonachini, Kreutz-Delgado and Makeig (2019).
    https://doi.org/10.1016/j.neuroimage.2019.05.026

    Examples
    --------
    >>> from pathlib import Path
    >>> cap = ["Fp1", "Fp2", "F7", "F3", "F4", "F8", "T7", "C3", "C4", "T8"]
    >>> cap += ["P7", "P3", "P4", "P8", "O1", "O2"]
    >>> for seed, name in enumerate(["ann", "bob"]):
    ...     raw, _ = rtsource.simulate_raw(80, seed=seed, channels=cap, sfreq=100)
    ...     _ = raw.save(f"{name}_raw.fif", verbose="error")
    ...     _ = rtsource.train_amica(raw, 2, components=4, max_iter=5, out=f"models/{name}.npz")
    >>> _ = Path("people.csv").write_text("subject,eeg\\nann,ann_raw.fif\\nbob,bob_raw.fif")
    >>> compare = [(["relaxed", "drowsy"], ["eyes_open"])]
    >>> findings = rtsource.states("people.csv", "models", compare=compare, iclabel=False)
    >>> findings.summary()["participants"]
    2
    """
    keywords = dict(locals())
    from rtsource.methods.amica.states.analyse import analyse_states
    from rtsource.methods.amica.states.cohort import read_members
    from rtsource.methods.amica.states.report.page import PAGE_NAME, save_states

    settings = settings_from(StatesSettings, keywords)
    overrides = settings_from(Reader, keywords).overrides
    models_folder = optional_path(models, "The folder of models")
    report_folder = optional_path(out, "The report's folder")
    if report_folder:
        check_writable(report_folder / PAGE_NAME)
    cohort_path = as_path(cohort, "A cohort")
    members, warnings = read_members(cohort_path, models_folder, overrides, settings.task)
    findings = analyse_states(members, settings, progress, warnings=warnings)
    if report_folder:
        progress("Drawing the report", 0.0)
        save_states(findings, report_folder)
    return findings
