"""The pages and files of ``localize`` and ``contrast``."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtsource.core.files import replacing
from rtsource.core.signal import Floats
from rtsource.head.cortex import NO_REGION, Cortex
from rtsource.head.regions import atlas_regions
from rtsource.io.tables import write_table
from rtsource.methods.sources.analysis import contrast, localize
from rtsource.methods.sources.analysis.response import Response, region_means
from rtsource.methods.sources.maths.statistics import ALPHA
from rtsource.report.cortex import cortex_figure
from rtsource.report.page import COLOURS, Page, format_value, new_figure

PAGE_NAME = "report.html"

_FAINTEST_SHOWN = 0.05  # of the peak
_FAINTEST_AMPLITUDE = 0.25
_ROWS_SHOWN = 12
_COURSES_SHOWN = 5
_RESOLUTION = (
    "EEG places a source to within a centimetre or two at best, and activity leaks between "
    "neighbouring regions. Deep and medial regions are the least certain."
)
_TESTS = {
    "corrected": (
        "This is corrected by permutation, so without any effect only one map in "
        "twenty would show anything."
    ),
    "uncorrected": (
        "This is not corrected, so without any effect one source in twenty would still pass."
    ),
    "cluster": (
        "This is a test of clusters by their mass. It shows that an effect lies "
        "somewhere in each cluster, and not that it covers it."
    ),
}


def save_result(result: localize.Localization | contrast.Contrast | Response, folder: Path) -> None:
    """Write the page, the picture, the tables and MNE's source estimate."""
    if isinstance(result, Response):
        page = _response_page(result, folder)
    elif isinstance(result, contrast.Contrast):
        page = _contrast_page(result, folder)
    else:
        page = _power_page(result, folder)
    page.save(folder / PAGE_NAME)


def _response_page(result: Response, folder: Path) -> Page:
    average = result.average
    summary = result.summary()
    times_s = result.times_s
    cortex = average.head.cortex
    courses = region_means(average.head.cortex, result.strength)
    page = _start_page("Sources of a response", average.name, summary)
    page.tiles(_peak_tiles(summary) | {"At, s": summary["peak_time_s"], "Trials": average.n_trials})
    page.figure(
        _courses_figure(result, courses),
        "The response, and the strongest regions. Dotted lines mark the maps below.",
    )
    for sample in sorted(result.moments):
        strength = result.strength[:, sample]
        peak = result.peak(sample)
        title = _title(f"{1000 * times_s[sample]:.0f} ms", simulated=average.simulated)
        shown = strength > _FAINTEST_AMPLITUDE * peak["peak_strength"]
        limit = peak["peak_strength"]
        figure = cortex_figure(
            cortex, strength, label=result.unit, title=title, shown=shown, limit=limit
        )
        page.figure(figure, f"At {title}, the peak lies in {peak['peak_region']}.")
        if sample == result.moments[0]:
            _save_map(
                result,
                folder,
                name="response",
                cortex=cortex,
                figure=figure,
                columns={"strength": strength},
            )
    page.paragraph(f"Grey is under {_FAINTEST_AMPLITUDE:.0%} of each map's peak. {_RESOLUTION}")
    rows = zip(times_s.round(6), *courses.values(), strict=True)
    write_table(folder / "region_courses.tsv", ("time_s", *courses), rows)
    return page


def _courses_figure(result: Response, courses: dict[str, Floats]) -> Figure:
    """Draw the electrodes over time, and below them the strongest regions."""
    average = result.average
    times_s = result.times_s
    figure, (scalp, regions) = new_figure(2, height=5, sharex=True)
    referenced = average.volts - average.volts.mean(axis=1, keepdims=True)
    scalp.plot(times_s, 1e6 * referenced, color=COLOURS[6], linewidth=0.5)
    for name in sorted(courses, key=lambda name: -courses[name].max())[:_COURSES_SHOWN]:
        regions.plot(times_s, courses[name], label=name)
    for ax, sample in product((scalp, regions), result.moments):
        ax.axvline(times_s[sample], color="black", linewidth=0.6, linestyle=":")
    scalp.set(ylabel="electrodes, µV")
    regions.set(xlabel="seconds after the event", ylabel=f"regions, {result.unit}")
    regions.legend(frameon=False, fontsize=8)
    return figure


def _power_page(result: localize.Localization, folder: Path) -> Page:
    cortex = result.head.cortex
    summary = result.summary()
    rows = result.regions()
    operation = " over " if result.unit == localize.DECIBELS else " minus "
    page = _start_page("Source power", operation.join(result.names), summary)
    page.tiles(_peak_tiles(summary) | {f"Power there, {result.unit}": summary["peak_power"]})
    strength = np.abs(result.power) * (cortex.region_index != NO_REGION)
    figure = cortex_figure(
        cortex,
        result.power,
        label=result.unit,
        title="Simulated EEG" if result.simulated else "",
        shown=strength > _FAINTEST_SHOWN * strength.max(),
        limit=strength.max(),
    )
    page.figure(figure, f"Power by source. Grey is under {_FAINTEST_SHOWN:.0%} of the peak.")
    page.paragraph(_RESOLUTION)
    used = zip(result.names, result.clean_s, result.total_s, strict=True)
    page.facts(
        {
            "Electrodes": len(result.head.channels),
            "Clean EEG used": [
                f"{clean:.0f} of {total:.0f} s of {name}" for name, clean, total in used
            ],
        }
    )
    page.heading("Strongest regions")
    headings = ("Region", f"Mean, {result.unit}", f"Peak, {result.unit}", "x", "y", "z")
    page.table(headings, rows[:_ROWS_SHOWN])
    if result.connectivity is not None:
        _add_connectivity(page, result, result.connectivity, folder)
    write_table(folder / "regions.tsv", localize.RegionRow._fields, rows)
    _save_map(
        result, folder, name="power", cortex=cortex, figure=figure, columns={"power": result.power}
    )
    return page


def _contrast_page(result: contrast.Contrast, folder: Path) -> Page:
    cortex = result.cortex
    t_map = result.map
    summary = result.summary()
    rows = result.regions()
    page = _start_page("Source contrast", " minus ".join(result.conditions), summary)
    page.tiles(
        _peak_tiles(summary)
        | {"t there": summary["peak_t"], "Corrected p": summary["peak_p_corrected"]}
    )
    across = "trials" if result.n_people == 1 else f"{result.n_people} people"
    counts = " and ".join(map(str, result.n_observations))
    page.paragraph(
        f"A two-sided t-test of log power across {across} ({counts} trials; "
        f"{t_map.degrees_of_freedom} degrees of freedom). Red is more power in "
        f"{result.conditions[0]}, and blue in {result.conditions[1]}. {_RESOLUTION}"
    )
    p_values = {"corrected": t_map.p_corrected, "uncorrected": t_map.p_uncorrected}
    if result.n_people > 1:
        p_values = {"cluster": result.p_cluster, **p_values}
    figures = _add_contrast_maps(page, result, p_values, summary["n_sources"])
    if summary["clusters"]:
        page.heading("Clusters")
        headings = "Region of the largest change", "MNI mm", "dB", "Sources", "p"
        page.table(headings, (list(cluster.values()) for cluster in summary["clusters"]))
    page.heading("Regions with the largest effects")
    peak = "Region", "Peak t", "dB", "p", "Corrected p", "Sources passing", "x", "y", "z"
    page.table([*peak, "Mean dB", "Its t", "Its corrected p"], rows[:_ROWS_SHOWN])
    page.paragraph("The last three columns test each region's mean, corrected over the regions.")
    write_table(folder / "regions.tsv", contrast.RegionRow._fields, rows)
    columns = {"t": t_map.t, "change_db": t_map.difference}
    columns |= {f"p_{kind}": p_values[kind] for kind in _TESTS if kind in p_values}
    _save_map(result, folder, name="t", cortex=cortex, figure=figures[0], columns=columns)
    return page


def _add_contrast_maps(
    page: Page, result: contrast.Contrast, p_values: dict[str, Floats], n_sources: int
) -> list[Figure]:
    """Add a t-map under each kind of p-value, if there was a test, and then the change itself."""
    t_map = result.map
    figures = []
    if t_map.is_tested:
        for kind, p in p_values.items():
            title = _title(f"p < {ALPHA}, {kind}", simulated=result.simulated)
            figure = cortex_figure(result.cortex, t_map.t, label="t", title=title, shown=p < ALPHA)
            page.figure(figure, f"{t_map.n_passing(p)} of {n_sources} sources pass. {_TESTS[kind]}")
            figures.append(figure)
    title = _title("The change, untested", simulated=result.simulated)
    figure = cortex_figure(result.cortex, t_map.difference, label="dB", title=title)
    page.figure(
        figure,
        "The change in power. It shows better than t where an effect arises. Other "
        "sources leak into each estimate, so the true change is usually larger.",
    )
    return [*figures, figure]


def _title(text: str, *, simulated: bool) -> str:
    return f"{text}, simulated EEG" if simulated else text


def _start_page(title: str, what: str, summary: dict[str, Any]) -> Page:
    band = ""
    if summary["band_hz"]:
        low_hz, high_hz = summary["band_hz"]
        band = f" · {low_hz:g} to {high_hz:g} Hz"
    page = Page(title, f"{what}{band} · method {summary['method']}")
    if summary["simulated"]:
        page.warning("This EEG is simulated.")
    for note in summary["notes"]:
        page.warning(note)
    return page


def _peak_tiles(summary: dict[str, Any]) -> dict[str, Any]:
    place = format_value([round(mm) for mm in summary["peak_mni_mm"]])
    return {"Peak region": summary["peak_region"], "Peak, MNI mm": place}


def _add_connectivity(
    page: Page, result: localize.Localization, connectivity: Floats, folder: Path
) -> None:
    names = list(atlas_regions(result.head.cortex))
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    coherence, chance = connectivity
    strongest = sorted(pairs, key=lambda pair: -coherence[pair])
    rows = [(names[a], names[b], coherence[a, b], chance[a, b]) for a, b in strongest]
    write_table(
        folder / "connectivity.tsv", ("region_1", "region_2", "imaginary_coherence", "chance"), rows
    )
    page.heading("Strongest connections")
    page.paragraph(
        f"Imaginary coherence in {result.names[0]} alone. Leakage from one source cannot produce "
        "it, but a true interaction also shows between the neighbours of its two regions. "
        "Chance is the mean for the same spectra with unrelated phases."
    )
    page.table(("Region", "Region", "Imaginary coherence", "Chance"), rows[:_ROWS_SHOWN])


def _save_map(
    result: localize.Localization | contrast.Contrast | Response,
    folder: Path,
    *,
    name: str,
    cortex: Cortex,
    figure: Figure,
    columns: dict[str, Floats],
) -> None:
    """Write the picture, a table with these columns for each source, and MNE's files."""
    with replacing(folder / "cortex.png") as partial:
        figure.savefig(partial, dpi=160)
    regions = map(cortex.region_of, range(cortex.n_sources))
    rows = zip(regions, *cortex.positions_mm.round(1).T, *columns.values(), strict=True)
    write_table(folder / "sources.tsv", ("region", "x_mm", "y_mm", "z_mm", *columns), rows)
    result.to_source_estimate().save(folder / name, overwrite=True, verbose="error")
