"""Which model each training sample is given to, before the models are fitted."""

import numpy as np

from rtsource.methods.amica.maths.model import Owners
from rtsource.methods.amica.maths.optimiser import LEAST_SAMPLES_PER_COMPONENT
from rtsource.methods.amica.maths.stretches import assign_stretches, cut_stretches
from rtsource.methods.amica.training.samples import LEAST_S_PER_MODEL, TrainingSamples
from rtsource.methods.amica.training.settings import AmicaTraining


def choose_owners(samples: TrainingSamples, settings: AmicaTraining) -> Owners | None:
    """Return each row's model, or None if the fit itself is to share the rows out."""
    if samples.marked is not None:
        return samples.marked
    if not settings.assigns_stretches:
        return None
    stretches = cut_stretches(
        samples.whitened, samples.whitening, samples.kept_by_recording(), samples.sfreq
    )
    if settings.same_task:
        stretches = stretches.centred()
    # The data need only suffice for equal shares, so a model may get half of what one needs.
    fewest_samples = max(
        round(LEAST_S_PER_MODEL * samples.sfreq / 2),
        LEAST_SAMPLES_PER_COMPONENT * samples.whitened.shape[1],
    )
    rng = np.random.default_rng(settings.seed)
    return assign_stretches(stretches, settings.models, fewest_samples, rng)


def missing_states(owners: Owners | None, settings: AmicaTraining) -> tuple[str, ...]:
    """Return a warning if fewer states were found than were asked for."""
    if owners is None or owners.max() + 1 == settings.models:
        return ()
    return (
        f"Only {owners.max() + 1} of {settings.models} states hold enough EEG to be fitted. Ask "
        "for fewer models, or record for longer.",
    )
