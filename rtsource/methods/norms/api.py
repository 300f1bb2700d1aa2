"""Assessments and norms in Python. The commands take their options from these functions."""

from collections.abc import Sequence
from pathlib import Path
from zipfile import is_zipfile

from rtsource.core.errors import ConfigError
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.interface.arguments import (
    ModelLike,
    PathLike,
    RawLike,
    RawsLike,
    Reader,
    as_model_file,
    defaults_of,
    optional_path,
    settings_from,
)
from rtsource.interface.model import Model
from rtsource.interface.public import public
from rtsource.methods.norms.analysis.findings import find
from rtsource.methods.norms.assessment import Assessment
from rtsource.methods.norms.file import KIND, caveat, read_norms
from rtsource.methods.norms.resting.source import open_resting
from rtsource.methods.norms.settings import Assessing, Eyes, NormsTraining, ReferenceChoice
from rtsource.methods.norms.training import train
from rtsource.methods.norms.training.people import read_entries
from rtsource.report.page import check_page_path

_ASSESSING = defaults_of(Assessing)
_TRAINING = defaults_of(NormsTraining)


@public
def assess(
    recording: RawLike,
    *,
    out: PathLike | None = None,
    norms: ModelLike | None = None,
    before: "RawLike | None" = None,
    eyes: Eyes | None = None,
    age: float | None = None,
    reference: ReferenceChoice = _ASSESSING.reference,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> Assessment:
    """Describe a resting recording or session, as ``rtsource assess`` does.

    It gives spectra, absolute and relative band power, the alpha peak, the aperiodic exponent,
    asymmetry and signal quality, for open eyes, closed eyes or both. It is no diagnosis.

    Parameters
    ----------
    recording
        A recording, or a session's folder. Of a session, the blocks without feedback are used.
    out
        Where to write the page.
    norms
        A lab's norms, from :func:`train_norms`. The page then has z-scores.
    before
        An earlier recording or session of the same person. The page then sets the difference from
        it beside that between two halves of one recording.
    eyes
        ``open`` or ``closed``, for a recording that does not say which. Of one that has both, only
        this state is assessed.
    age
        The person's age in years, for norms that hold ages.
    reference
        ``average`` or ``recorded``. ``auto`` takes that of the norms, or else the average if the
        cap has 16 electrodes or more.
    start_s, stop_s
        Use each recording only from this second, and up to this second.
    labels, unit, sfreq, montage
        Corrections to each recording's header, as for :func:`read_raw`.
    progress
        Called with what is being done, and the fraction of it that is done.

    Returns
    -------
    Assessment
        Its ``summary()`` has the findings as plain values.

    References
    ----------
    Crawford and Howell (1998), for the z-scores. Donoghue and others (2020), for the exponent.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(40, channels=["F3", "F4", "O1", "O2"], sfreq=125)
    >>> summary = rtsource.assess(raw).summary()
    >>> summary["eyes"], round(summary["peak_hz"])
    ('open', 10)
    """
    keywords = dict(locals())
    settings = settings_from(Assessing, keywords)
    reader = settings_from(Reader, keywords)
    page_path = optional_path(out, "The page")
    if page_path:
        check_page_path(page_path)
    model = None if norms is None else as_model_file(norms, KIND)
    earlier = None if before is None else open_resting(before, reader, settings.eyes)
    findings = find(
        open_resting(recording, reader, settings.eyes),
        settings,
        norms=read_norms(model) if model else None,
        before=earlier,
        progress=progress,
    )
    assessment = Assessment(findings, caveat(model.manifest) if model else "")
    if page_path:
        assessment.write_page(page_path)
    return assessment


@public
def train_norms(
    recordings: RawsLike,
    *,
    out: PathLike | None = None,
    eyes: Eyes | None = None,
    amplifier: str = _TRAINING.amplifier,
    reference: ReferenceChoice = _TRAINING.reference,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> Model:
    """Make a lab's own norms from resting recordings, as ``rtsource train norms`` does.

    Parameters
    ----------
    recordings
        The recordings or sessions of eight people or more, all with one cap and one amplifier.
        Or the path of a table with the columns ``eeg`` and ``subject``, and optionally ``age`` and
        ``eyes``. Recordings with the same subject, or sessions with the same participant, count as
        one person.
    out
        Where to save the norms.
    eyes
        ``open`` or ``closed``, for recordings that do not say which. Of those that have both, only
        this state is used.
    amplifier
        The amplifier's name, for the norms to state. By default it is that of the sessions' stream.
    reference
        ``average`` or ``recorded``. ``auto`` takes the average if the cap has 16 electrodes or
        more.
    start_s, stop_s
        Use each recording only from this second, and up to this second.
    labels, unit, sfreq, montage
        Corrections to each recording's header, as for :func:`read_raw`.
    progress
        Called with what is being done, and the fraction of it that is done.

    Returns
    -------
    Model
        The norms. Their ``scores`` come from leaving each person out in turn.

    Examples
    --------
    >>> cap = {"channels": ["Fz", "Pz"], "sfreq": 125}
    >>> people = [rtsource.simulate_raw(30, seed=seed, **cap)[0] for seed in range(8)]
    >>> rtsource.train_norms(people)
    <Model norms, 2 channels, simulated>
    """
    keywords = dict(locals())
    settings = settings_from(NormsTraining, keywords)
    reader = settings_from(Reader, keywords)
    path = optional_path(out, "The file of the norms")
    if path:
        _check_model_path(path)
    file = train.train_norms(read_entries(recordings), reader, settings, progress)
    if path:
        file.save(path)
    return Model(file, caveat(file.manifest))


def _check_model_path(path: Path) -> None:
    """A shell turns ``--out *.edf`` into the first recording, which must not be written over."""
    if path.is_file() and path.stat().st_size and not is_zipfile(path):
        raise ConfigError(f"{path} exists and is not a model. Give a new name that ends in .npz.")
    check_writable(path)
