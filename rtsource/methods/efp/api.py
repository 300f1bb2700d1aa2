"""The EFP in Python. The commands and the HTTP job take their options from these functions.

The server imports this module as it starts, so whatever loads SciPy or Numba is imported inside.
"""

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from rtsource.config.files import ConfigLike, read_screening
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.interface.arguments import (
    ModelLike,
    PathLike,
    RawLike,
    RawsLike,
    Reader,
    as_model_file,
    defaults_of,
    optional_path,
)
from rtsource.interface.model import Model
from rtsource.interface.public import public
from rtsource.methods.efp.training.settings import EfpTraining, RunChoice

_TRAINING = defaults_of(EfpTraining)
_VALIDATION = _TRAINING.validation
_RUNS = defaults_of(RunChoice)


@public
def train_efp(
    raws: RawsLike,
    bold: ArrayLike | Sequence[ArrayLike] | None = None,
    tr_s: float | None = None,
    *,
    out: PathLike | None = None,
    region: str | None = None,
    confounds: Sequence[str] | None = None,
    max_fd_mm: float = _TRAINING.max_fd_mm,
    drop: int = _TRAINING.drop,
    trigger: str | None = None,
    extra_triggers: Literal["start", "end"] | None = None,
    clean_scanner: bool | None = None,
    derivatives: PathLike | None = None,
    task: str | None = None,
    subject: str | None = None,
    simulated: bool = _RUNS.simulated,
    channels: Sequence[str] | None = None,
    electrodes: Sequence[str] | None = None,
    adapt: ModelLike | None = None,
    shifts: int = _VALIDATION.shifts,
    repeats: int = _VALIDATION.repeats,
    paper_nesting: bool = _VALIDATION.paper_nesting,
    upsample: bool = _VALIDATION.upsample,
    lasso: bool = _VALIDATION.lasso,
    seed: int = _VALIDATION.seed,
    config: ConfigLike = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> Model:
    """Fit and validate an EEG finger-print of a region, as ``rtsource train efp`` does.

    A finger-print predicts the region's BOLD signal from the last 12 s of EEG. It is a ridge
    regression on the energy in ten frequency bands, at each delay. If theta over alpha, or alpha
    alone, does better on the training folds, that simple model is saved in its place.

    Parameters
    ----------
    raws
        One or more recordings. Without ``bold``, it is a table of runs or a BIDS folder instead,
        as the command takes.
    bold
        The region's signal, with one value for each volume. Several recordings have one series
        each. The first volume is at the first volume trigger, or else at 0 s.
    tr_s
        The time between volumes, unless the images state it.
    out
        Where to save the model. With images, a map of each voxel's correlation is saved beside it.
    region
        For tables of BOLD, a column. For images: ``right_amygdala`` unless another is given,
        ``left_amygdala``, ``dmpfc``, ``v1``, ``X,Y,Z[,RADIUS]`` in MNI millimetres, or a NIfTI
        mask.
    confounds
        The columns of each run's confounds to regress out, or patterns such as ``rot_*``. By
        default they are fMRIPrep's motion, CSF and white matter.
    max_fd_mm
        Leave out each volume that moves further than this, and the next.
    drop
        How many first volumes of each run to leave out.
    trigger
        The label of the volume or slice triggers, if it is not ``R128``.
    extra_triggers
        ``start`` or ``end``: where the triggers lie that have no volume.
    clean_scanner
        Whether to remove the gradient and pulse artifacts. By default they are removed if the
        gradient artifact is found.
    derivatives
        fMRIPrep's folder, if it is not ``derivatives`` within the BIDS folder.
    task
        Take only the runs of this BIDS task.
    subject
        Take only this person's runs.
    simulated
        Mark the result as simulated, because the BOLD signal is made up.
    channels
        Use only these channels, as a live cap has them.
    electrodes
        The electrodes among which the finger-print is chosen, if not all.
    adapt
        A group's finger-print to start from.
    shifts
        How many shifted copies of the BOLD signal the p-value rests on.
    repeats
        How many times the data are cut into folds.
    paper_nesting
        Give each fold 30 random inner splits, as the paper does. It is much slower.
    upsample
        Fit at 4 Hz, as the paper does. It is slower.
    lasso
        Add the lasso to the baselines.
    seed
        The seed of all random choices.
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
        The finger-print. Its ``scores`` are held out: ``r``, ``nmse``, ``p`` and ``baselines``.

    References
    ----------
    Meir-Hasson and others (2014). https://doi.org/10.1016/j.neuroimage.2013.11.004

    Examples
    --------
    >>> raw, bold = rtsource.simulate_raw(240, channels=["Fp1", "P3"], sfreq=125)
    >>> model = rtsource.train_efp(raw, bold, tr_s=2.0, electrodes=["P3"], shifts=39, repeats=1)
    >>> model.provenance, model.scores["r"] > 0
    ('simulated', True)
    """
    keywords = dict(locals())
    from rtsource.methods.efp.file import KIND, caveat, write_brain_map
    from rtsource.methods.efp.training import train
    from rtsource.methods.efp.training.arguments import scans_and_settings

    path = optional_path(out, "The model")
    if path:
        check_writable(path)
    group_model = None if adapt is None else as_model_file(adapt, KIND)
    scans, settings = scans_and_settings(keywords, progress)
    file = train.train_efp(scans, settings, adapt=group_model, progress=progress)
    if path:
        file.save(path)
        write_brain_map(file, path)
    return Model(file, caveat(file.manifest))


@public
def score_efp(
    model: ModelLike,
    raws: RawsLike,
    bold: ArrayLike | Sequence[ArrayLike] | None = None,
    tr_s: float | None = None,
    *,
    region: str | None = None,
    confounds: Sequence[str] | None = None,
    max_fd_mm: float = _TRAINING.max_fd_mm,
    drop: int = _TRAINING.drop,
    trigger: str | None = None,
    extra_triggers: Literal["start", "end"] | None = None,
    clean_scanner: bool | None = None,
    derivatives: PathLike | None = None,
    task: str | None = None,
    subject: str | None = None,
    simulated: bool = _RUNS.simulated,
    shifts: int = _VALIDATION.shifts,
    seed: int = _VALIDATION.seed,
    config: ConfigLike = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Score a finished finger-print on new runs, as ``rtsource efp score`` does.

    Nothing is fitted. The EEG goes through the same stages as in a live session.

    Parameters
    ----------
    model
        The finger-print.
    raws, bold
        The new runs, as for :func:`train_efp`.
    tr_s
        The time between volumes, unless the images state it.
    region
        The region, if it is not the model's own: a table's column, a name, ``X,Y,Z[,RADIUS]`` in
        MNI millimetres, or a NIfTI mask.
    confounds
        The columns of each run's confounds to regress out, as in training.
    max_fd_mm
        Leave out each volume that moves further than this, and the next.
    drop
        How many first volumes of each run to leave out.
    trigger
        The label of the volume or slice triggers, as in training.
    extra_triggers
        ``start`` or ``end``: where the triggers lie that have no volume.
    clean_scanner
        Whether to remove the gradient and pulse artifacts, as in training.
    derivatives
        fMRIPrep's folder, if it is not within the BIDS folder.
    task
        Take only the runs of this BIDS task.
    subject
        Take only this person's runs.
    simulated
        Mark the result as simulated, because the BOLD signal is made up.
    shifts
        How many shifted copies of the BOLD signal the p-value rests on.
    seed
        The seed of all random choices.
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
    dict
        What the command prints, with the correlation as ``r`` and its p-value as ``p``.

    References
    ----------
    Meir-Hasson and others (2014). https://doi.org/10.1016/j.neuroimage.2013.11.004

    Examples
    --------
    >>> cap = {"channels": ["P3"], "sfreq": 125}
    >>> model = rtsource.train_efp(*rtsource.simulate_raw(240, **cap), tr_s=2.0, shifts=39)
    >>> raw, bold = rtsource.simulate_raw(240, seed=1, **cap)
    >>> scores = rtsource.score_efp(model, raw, bold, tr_s=2.0, shifts=39)
    >>> -1 <= scores["r"] <= 1
    True
    """
    keywords = dict(locals())
    from rtsource.methods.efp.file import KIND
    from rtsource.methods.efp.training import frozen
    from rtsource.methods.efp.training.arguments import scans_and_settings

    file = as_model_file(model, KIND)
    if bold is None and region is None:
        # Otherwise images would be read at the default region, whatever the model predicts.
        keywords["region"] = file.manifest.details.get("region") or None
    scans, settings = scans_and_settings(keywords, progress)
    return frozen.score_efp(scans, file, settings, progress)


@public
def predict_efp(
    raw: RawLike, model: ModelLike, *, config: ConfigLike = None
) -> tuple[Floats, Floats]:
    """Return the values that a live session would publish as ``efp`` for a recording.

    Parameters
    ----------
    raw
        The recording.
    model
        The finger-print.
    config
        A config whose ``[gate]`` and ``[quality]`` decide what is an artifact.

    Returns
    -------
    times_s : numpy.ndarray
        The seconds from the recording's start, four to a second.
    values : numpy.ndarray
        The predicted BOLD signal, on the scale of the training. It is NaN until the finger-print
        has enough history.

    References
    ----------
    Meir-Hasson and others (2014). https://doi.org/10.1016/j.neuroimage.2013.11.004

    Examples
    --------
    >>> cap = {"channels": ["P3"], "sfreq": 125}
    >>> model = rtsource.train_efp(*rtsource.simulate_raw(240, **cap), tr_s=2.0, shifts=39)
    >>> raw, _ = rtsource.simulate_raw(30, seed=1, **cap)
    >>> times_s, values = rtsource.predict_efp(raw, model)
    >>> float(times_s[1] - times_s[0])
    0.25
    """
    from rtsource.methods.efp.file import KIND
    from rtsource.methods.efp.training import frozen

    recording = Reader().one(raw)
    return frozen.predict_efp(recording, as_model_file(model, KIND), read_screening(config))
