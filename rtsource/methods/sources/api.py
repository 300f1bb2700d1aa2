"""Source imaging in Python. The commands take their options from these functions."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rtsource.config.files import ConfigLike
from rtsource.core.errors import ConfigError
from rtsource.core.files import check_writable
from rtsource.core.progress import Progress, no_progress
from rtsource.core.signal import Floats
from rtsource.head.cortex import template_cortex
from rtsource.head.electrodes import imaging_channels, template_electrodes
from rtsource.head.model import make_head
from rtsource.head.template import mni_to_head
from rtsource.interface.arguments import (
    PathLike,
    RawLike,
    RawsLike,
    Reader,
    defaults_of,
    optional_path,
)
from rtsource.interface.public import public
from rtsource.methods.sources.analysis.arguments import (
    ContrastChoice,
    MapChoice,
    as_head,
    contrast_of,
    localization_of,
)
from rtsource.methods.sources.analysis.contrast import Contrast
from rtsource.methods.sources.analysis.imaging import ImagingSettings, MethodName
from rtsource.methods.sources.analysis.localize import Localization
from rtsource.methods.sources.analysis.response import Response, region_means
from rtsource.methods.sources.settings import DynamicsName, Ratio, Weighting

if TYPE_CHECKING:
    import mne

_IMAGING = defaults_of(ImagingSettings)
_MAP = defaults_of(MapChoice)
_CONTRAST = defaults_of(ContrastChoice)


@public
def localize(
    raw: "RawLike | mne.Evoked | mne.BaseEpochs",
    baseline: "RawLike | None" = None,
    *,
    decibels: bool = _MAP.decibels,
    marker: str | None = None,
    window_s: tuple[float, float] | None = None,
    at_s: float | None = None,
    method: MethodName = _IMAGING.method,
    weighting: Weighting | None = None,
    dynamics: DynamicsName | None = None,
    ratio: Ratio | None = None,
    band_hz: tuple[float, float] | None = None,
    forward: "mne.Forward | PathLike | None" = None,
    out: PathLike | None = None,
    config: ConfigLike = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> "mne.SourceEstimate":
    """Map band power or an evoked response on the cortex, as ``rtsource localize`` does.

    Parameters
    ----------
    raw
        A recording gives one map of power. An ``Evoked``, ``Epochs``, or a recording with
        ``marker`` gives each source's strength over time.
    baseline
        A recording whose power is subtracted.
    decibels
        Map the change from the baseline in decibels, and find the largest of either sign.
    marker
        Image the response to this marker, or to this condition of an MNE file.
    window_s
        The response's first and last second after the marker. By default a recording is cut from
        -0.2 to 0.8 s, and an MNE file is taken whole.
    at_s
        The time of the response to report, if not its peak.
    method
        The inverse method: ``kalman``, ``dsc``, ``loreta``, ``msp`` or ``sflex``.
    weighting
        How ``kalman`` weights the channels: ``covariance``, ``uniform``, ``pca`` or ``qalpha``. By
        default it is the first for power, and the second for a response.
    dynamics
        The resonance that ``kalman`` assumes: ``fitted``, ``band`` or ``paper``. By default it is
        the first for power, and the second for a response.
    ratio
        How ``dsc`` weighs sparsity in space against steadiness in time: ``30:90`` unless another
        is given, ``90:0``, ``90:30``, ``90:90`` or ``0:90``.
    band_hz
        The band's edges in Hz. By default it is 4 to 30 Hz, and for a marker's response 1 to 40 Hz.
    forward
        The person's own forward model from MNE, in place of the template head.
    out
        A folder for a report, tables and MNE source estimates.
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
    mne.SourceEstimate
        On fsaverage, unless ``forward`` is the person's own surface forward model.

    References
    ----------
    ``kalman``: Giraldo, Peluffo-Ordóñez and Castellanos-Domínguez (2012).

    ``dsc``: Martínez-Vargas, Giraldo and Castellanos-Domínguez.

    ``msp``: Friston and others (2008). https://doi.org/10.1016/j.neuroimage.2007.09.048

    ``sflex``: Haufe and others (2011).

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(5, sfreq=100, states=["relaxed"])
    >>> alpha = rtsource.localize(raw, method="loreta", band_hz=(8, 13))
    >>> alpha.subject, alpha.data.shape
    ('fsaverage', (5124, 1))
    """
    return localize_in_full(dict(locals()), progress).to_source_estimate()


def localize_in_full(keywords: Mapping[str, Any], progress: Progress) -> Localization | Response:
    """Do the work of :func:`localize` on its arguments, and return all that is found."""
    folder = _report_folder(keywords.get("out"))
    # Only the report's tables show the connectivity, so it is not computed without them.
    result = localization_of(keywords, progress, connectivity=folder is not None)
    _save(result, folder)
    return result


@public
def contrast(
    raws: RawsLike,
    conditions: tuple[str, str] | None = None,
    *,
    column: str | None = None,
    split: float | None = None,
    window_s: tuple[float, float] | None = None,
    method: MethodName = _IMAGING.method,
    weighting: Weighting | None = None,
    dynamics: DynamicsName | None = None,
    ratio: Ratio | None = None,
    band_hz: tuple[float, float] | None = None,
    forward: "mne.Forward | PathLike | None" = None,
    seed: int = _CONTRAST.seed,
    out: PathLike | None = None,
    config: ConfigLike = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    labels: Sequence[str] | None = None,
    unit: str | None = None,
    sfreq: float | None = None,
    montage: str | None = None,
    progress: Progress = no_progress,
) -> Contrast:
    """Test where on the cortex two conditions differ in power, as ``rtsource contrast`` does.

    Each source gets a t-test. Permutations correct the p-values for the number of sources.

    Parameters
    ----------
    raws
        One or more recordings, or with ``column`` a table of trials. The table has the columns
        ``eeg``, ``onset`` and ``duration``, and optionally ``subject`` and ``group``.
    conditions
        Two markers' labels, or two classes of the table. The second is subtracted from the first.
    column
        The table's column of ratings or classes.
    split
        Ratings above this are high. By default it is their median.
    window_s
        A trial's first and last second after its onset. By default it lasts for its duration.
    method
        The inverse method: ``kalman``, ``dsc``, ``loreta``, ``msp`` or ``sflex``.
    weighting
        How ``kalman`` weights the channels: ``covariance`` unless another is given, ``uniform``,
        ``pca`` or ``qalpha``.
    dynamics
        The resonance that ``kalman`` assumes: ``fitted`` unless another is given, ``band`` or
        ``paper``.
    ratio
        How ``dsc`` weighs sparsity in space against steadiness in time, as for :func:`localize`.
    band_hz
        The band's edges in Hz. By default it is as broad as for :func:`localize`.
    forward
        The person's own forward model from MNE, in place of the template head.
    seed
        The seed of the permutations.
    out
        A folder for a report, tables and MNE source estimates.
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
    Contrast
        With ``summary()``, ``regions()``, and the t-map from ``to_source_estimate()``.

    References
    ----------
    Maris and Oostenveld (2007). https://doi.org/10.1016/j.jneumeth.2007.03.024

    Examples
    --------
    >>> import mne
    >>> raw, _ = rtsource.simulate_raw(12, sfreq=100, states=["relaxed"])
    >>> trials = mne.Annotations(onset=range(12), duration=1, description=["left", "right"] * 6)
    >>> found = rtsource.contrast(raw.set_annotations(trials), ("left", "right"), method="loreta")
    >>> found.summary()["n_corrected"]  # the two conditions are alike, so no source differs
    0
    """
    keywords = dict(locals())
    folder = _report_folder(out)
    result = contrast_of(keywords, progress)
    _save(result, folder)
    return result


@public
def region_courses(
    estimate: "mne.SourceEstimate", forward: "mne.Forward | PathLike | None" = None
) -> dict[str, Floats]:
    """Return the mean of each region's sources, at each time of a source estimate.

    Parameters
    ----------
    estimate
        What :func:`localize` returned.
    forward
        The forward model that it was given, if any.

    Returns
    -------
    dict
        For each region of the atlas, an array with one value for each time.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(5, sfreq=100, states=["relaxed"])
    >>> regions = rtsource.region_courses(rtsource.localize(raw, method="loreta"))
    >>> len(regions)
    68
    """
    import mne

    head = as_head(forward)
    cortex = template_cortex() if head is None else head.cortex
    if not isinstance(estimate, mne.SourceEstimate) or len(estimate.data) != cortex.n_sources:
        raise ConfigError("Give what `localize` returned, with the same `forward=` as it had.")
    return region_means(cortex, estimate.data)


@public
def template_forward(channels: "RawLike | Sequence[str]") -> "mne.Forward":
    """Return the template head, for use with MNE's own inverse methods.

    Parameters
    ----------
    channels
        A recording, or 10-05 names. The channels that have a position are kept.

    Returns
    -------
    mne.Forward
        On fsaverage, with ico4 sources of free orientation.

    Examples
    --------
    >>> raw, _ = rtsource.simulate_raw(1, sfreq=100)
    >>> forward = rtsource.template_forward(raw)
    >>> forward["nchan"], forward["nsource"]
    (64, 5124)
    """
    import mne

    from rtsource.head.forward import forward_from_template

    if isinstance(channels, list | tuple) and all(isinstance(name, str) for name in channels):
        names: Sequence[str] = channels
        positions = None
    else:
        recording = Reader().one(channels)
        names = recording.signal.channels
        positions = recording.positions
    placed, _ = imaging_channels(names, positions)
    points = mni_to_head(template_electrodes(placed, positions))
    places = dict(zip(placed, points, strict=True))
    info = mne.create_info(list(placed), 1.0, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    return forward_from_template(info, make_head(placed, positions))


def _report_folder(out: PathLike | None) -> Path | None:
    """Return the report's folder, if one is asked for. One that cannot be written is refused."""
    folder = optional_path(out, "The report's folder")
    if folder:
        from rtsource.methods.sources.report import PAGE_NAME

        check_writable(folder / PAGE_NAME)
    return folder


def _save(result: Localization | Response | Contrast, folder: Path | None) -> None:
    if folder:
        from rtsource.methods.sources.report import save_result

        save_result(result, folder)
