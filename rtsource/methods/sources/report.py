"""The pages and files of ``localize`` and ``contrast``."""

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
from rtsource.methods.sources.maths.statistics import ALPHA
from rtsource.report.cortex import cortex_figure
from rtsource.report.page import Page, format_value

PAGE_NAME = "report.html"

_FAINTEST_SHOWN = 0.05  # of the peak
_ROWS_SHOWN = 12
_RESOLUTION = (
    "EEG places a source to within a centimetre or two at best, and activity leaks between "
    "neighbouring regions. Deep and medial regions are the least certain."
)


def save_localization(result: localize.Localization, folder: Path) -> Path:
    """Write the page, the picture, the tables and MNE's source estimate; return the page."""
    cortex, summary, rows = result.head.cortex, result.summary(), result.regions()
    page = _start_page("Source power", " minus ".join(result.names), summary)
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
    write_table(folder / "regions.tsv", localize.REGION_COLUMNS, rows)
    _save_map(folder, "power", result, cortex, figure, {"power": result.power})
    page.save(folder / PAGE_NAME)
    return folder / PAGE_NAME


def save_contrast(result: contrast.Contrast, folder: Path) -> Path:
    """Write the page, the picture, the tables and MNE's source estimate; return the page."""
    cortex, t_map, summary, rows = result.cortex, result.map, result.summary(), result.regions()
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
    explanations = {
        "corrected": "By permutation: without any effect, one map in twenty would show anything.",
        "uncorrected": "Without any effect, one source in twenty would still pass.",
    }
    figures = {}
    for kind, p in p_values.items():
        title = f"p < {ALPHA}, {kind}" + ", simulated EEG" * result.simulated
        figures[kind] = cortex_figure(cortex, t_map.t, label="t", title=title, shown=p < ALPHA)
        passing = f"{summary[f'n_{kind}']} of {summary['n_sources']} sources"
        page.figure(
            figures[kind], f"{passing} pass |t| > {summary[f't_{kind}']:.2f}. {explanations[kind]}"
        )
    page.heading("Regions with the largest effects")
    headings = ("Region", "Peak t", "dB", "p", "Corrected p", "Sources passing", "x", "y", "z")
    page.table(headings, rows[:_ROWS_SHOWN])
    write_table(folder / "regions.tsv", contrast.REGION_COLUMNS, rows)
    columns = {"t": t_map.t, "change_db": t_map.difference} | {
        f"p_{kind}": p for kind, p in p_values.items()
    }
    _save_map(folder, "t", result, cortex, figures["corrected"], columns)
    page.save(folder / PAGE_NAME)
    return folder / PAGE_NAME


def _start_page(title: str, what: str, summary: dict[str, Any]) -> Page:
    low_hz, high_hz = summary["band_hz"]
    page = Page(title, f"{what} · {low_hz:g} to {high_hz:g} Hz · method {summary['method']}")
    if summary["simulated"]:
        page.warning("This EEG is simulated.")
    for note in summary["notes"]:
        page.warning(note)
    return page


def _peak_tiles(summary: dict[str, Any]) -> dict[str, Any]:
    place = format_value([round(mm) for mm in summary["peak_mni_mm"]])
    return {"Peak region": summary["peak_region"], "Peak, MNI mm": place}


def _add_connectivity(
    page: Page, result: localize.Localization, links: Floats, folder: Path
) -> None:
    names = list(atlas_regions(result.head.cortex))
    pairs = zip(*np.triu_indices(len(names), 1), strict=True)
    strongest = sorted(pairs, key=lambda pair: -links[0][pair])
    rows = [(names[a], names[b], *links[:, a, b]) for a, b in strongest]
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
    folder: Path,
    name: str,
    result: localize.Localization | contrast.Contrast,
    cortex: Cortex,
    figure: Figure,
    columns: dict[str, Floats],
) -> None:
    with replacing(folder / "cortex.png") as partial:
        figure.savefig(partial, dpi=160)
    regions = map(cortex.region_of, range(cortex.n_sources))
    rows = zip(regions, *cortex.positions_mm.round(1).T, *columns.values(), strict=True)
    write_table(folder / "sources.tsv", ("region", "x_mm", "y_mm", "z_mm", *columns), rows)
    result.to_source_estimate().save(folder / name, overwrite=True, verbose="error")
