"""The emotion decoder in Python."""

from typing import Any

from rtsource.config.files import ConfigLike
from rtsource.core.progress import Progress, no_progress
from rtsource.interface.arguments import PathLike, Reader, as_path, screened, take
from rtsource.interface.model import Model
from rtsource.methods.emotion.file import caveat
from rtsource.methods.emotion.maths.settings import EmotionTraining
from rtsource.methods.emotion.training import train
from rtsource.methods.emotion.training.trials import TrialChoice, read_trials


def train_emotion(
    trials: PathLike, *, config: ConfigLike = None, progress: Progress = no_progress, **options: Any
) -> Model:
    """Fit a decoder of ratings or classes, as ``rtsource train emotion`` does.

    Parameters
    ----------
    trials
        A table of trials, or DEAP's folder.
    **options
        Those of the command: ``method``, ``folds``, ``dsc``, ``subject``, ``scale``, ``window_s``,
        ``bands_hz``, ``radius_mm``, ``keep``, ``permutations``, ``keep_artifacts``, ``simulated``,
        ``seed``, and those of :func:`read_raw`.
    """
    choice = take(TrialChoice, options)
    overrides = take(Reader, options).overrides
    settings = screened(EmotionTraining, options, config)
    found = read_trials(as_path(trials, "A table of trials"), choice, overrides, progress)
    file = train.train_emotion(found, settings, progress)
    return Model(file, caveat(file.manifest))
