"""The emotion decoder in Python. The command takes its options from this function."""

from collections.abc import Sequence

from rtsource.config.files import ConfigLike
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.interface.arguments import (
    PathLike,
    Reader,
    as_path,
    defaults_of,
    optional_path,
    settings_from,
)
from rtsource.interface.model import Model
from rtsource.interface.public import public
from rtsource.methods.emotion.maths.settings import EmotionTraining, MethodName
from rtsource.methods.emotion.training.trials import TrialChoice, read_trials

_TRAINING = defaults_of(EmotionTraining)
_TRIALS = defaults_of(TrialChoice)


@public
def train_emotion(
    trials: PathLike,
    *,
    out: PathLike | None = None,
    method: MethodName = _TRAINING.method,
    folds: int | None = None,
    dsc: bool = _TRAINING.dsc,
    subject: str | None = None,
    scale: tuple[float, float] = _TRIALS.scale,
    window_s: float | None = None,
    bands_hz: Sequence[tuple[float, float]] = _TRAINING.bands_hz,
    radius_mm: float = _TRAINING.radius_mm,
    keep: float = _TRAINING.keep,
    cost: float = _TRAINING.cost,
    permutations: int = _TRAINING.permutations,
    keep_artifacts: bool = _TRAINING.keep_artifacts,
    simulated: bool = _TRAINING.simulated,
    seed: int = _TRAINING.seed,
    config: ConfigLike = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> Model:
    """Fit and validate a decoder of ratings or classes, as ``rtsource train emotion`` does.

    Several methods are compared on held-out trials, on the electrodes and on source regions. One
    of them is then fitted to all the trials.

    Parameters
    ----------
    trials
        A table with the columns ``eeg``, ``onset`` and ``duration``, and optionally ``subject``
        and ``group``. Every other column is a rating or a class. DEAP's folder will do as well.
    out
        Where to save the model.
    method
        The method of the saved decoder: ``tangent``, ``tangent_regions``, ``electrodes``,
        ``loreta``, ``msp`` or ``dsc``. ``auto`` chooses among them within the folds.
    folds
        The number of folds, each of neighbouring trials. By default each of up to ten runs is a
        fold, and otherwise there are five.
    dsc
        Compare regions from dynamic sparse coding too. It is much slower.
    subject
        Take only this person's trials.
    scale
        The lowest and the highest rating. A rating is high if it lies above their middle.
    window_s
        The length of the windows into which trials are cut. By default it is that of a trial, up
        to 10 s, and for DEAP up to 60 s.
    bands_hz
        The four frequency bands of the features, in Hz.
    radius_mm
        The radius of a source region.
    keep
        How many features to keep: a share up to 1, or else their number.
    cost
        The support vector machine's cost of an error, ``C``.
    permutations
        How many shuffles of the labels each p-value rests on.
    keep_artifacts
        Cut out no artifact, and replace no bad channel.
    simulated
        Mark the model as simulated, because the EEG is made up.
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
        The decoder. Its ``scores`` are held out.

    References
    ----------
    Padilla-Buriticá, Martínez-Vargas and Castellanos-Domínguez (2016).

    Barachant and others (2012). https://doi.org/10.1109/TBME.2011.2172210

    Examples
    --------
    >>> from pathlib import Path
    >>> raw, _ = rtsource.simulate_raw(40, channels=["F3", "F4", "O1", "O2"], sfreq=128)
    >>> _ = raw.save("films_raw.fif", verbose="error")
    >>> rows = [f"films_raw.fif,{2 * n},2,{rating}" for n, rating in enumerate([2, 8] * 10)]
    >>> _ = Path("trials.csv").write_text("\\n".join(["eeg,onset,duration,valence", *rows]))
    >>> rtsource.train_emotion("trials.csv", method="tangent", permutations=39)
    <Model emotion, 4 channels, simulated>
    """
    keywords = dict(locals())
    from rtsource.methods.emotion.file import caveat
    from rtsource.methods.emotion.training import train

    settings = settings_from(EmotionTraining, keywords)
    choice = settings_from(TrialChoice, keywords)
    overrides = settings_from(Reader, keywords).overrides
    path = optional_path(out, "The model")
    if path:
        check_writable(path)
    found = read_trials(as_path(trials, "A table of trials"), choice, overrides, progress)
    file = train.train_emotion(found, settings, progress)
    if path:
        file.save(path)
    return Model(file, caveat(file.manifest))
