"""The page and the files of ``rtsource states``."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from rtsource.core.files import replacing
from rtsource.core.signal import Floats
from rtsource.methods.amica.states.findings import (
    ALPHA,
    LEAST_ACTIVE,
    MOST_RESIDUAL_VARIANCE,
    N_DRAWS,
    Difference,
    Findings,
)
from rtsource.methods.amica.states.report import figures
from rtsource.methods.amica.states.report.tables import (
    Table,
    all_tables,
    classes_table,
    clusters_table,
)
from rtsource.report.page import Page, percent

PAGE_NAME = "report.html"

_FEWEST_REGIONS_SHOWN = 3


def save_states(findings: Findings, folder: Path) -> Path:
    """Write the page, its tables and figures, and the volumes as NIfTI; return the page."""
    page = states_report(findings)
    page.save(folder / PAGE_NAME)
    # An earlier run's figures would pass for this run's.
    for kind in ("cluster", "density", "difference"):
        for path in folder.glob(f"{kind}_[0-9]*.svg"):
            path.unlink()
    page.save_files(folder)
    _save_volumes(folder / "densities.nii.gz", [d.volume for d in findings.densities], findings)
    _save_volumes(folder / "differences.nii.gz", [d.volume for d in findings.differences], findings)
    return folder / PAGE_NAME


def states_report(findings: Findings) -> Page:
    """Return the page."""
    summary = findings.summary()
    page = Page("Brain states over a cohort", "Simulated EEG" if findings.simulated else "")
    page.results = summary
    if findings.simulated:
        page.warning("This cohort includes simulated EEG. It says nothing about any person.")
    for warning in findings.warnings:
        page.warning(warning)
    page.tiles(
        {
            "Participants": summary["participants"],
            "Periods": len(findings.periods),
            "Models clustered": f"{len(findings.clustered)} of {summary['models']}",
            "Clusters": len(summary["clusters"]),
            "No better than chance": summary["chance_clusters"],
            "Dipoles kept": summary["dipoles"],
        }
    )
    _add_clusters(page, findings)
    _add_courses(page, findings)
    _add_components(page, findings)
    _add_densities(page, findings)
    _add_differences(page, findings)
    _add_embedding(page, findings)
    page.heading("Tables")
    for name, table in all_tables(findings).items():
        page.download(name, *table)
    return page


def _save_volumes(path: Path, volumes: Sequence[np.ndarray], findings: Findings) -> None:
    if not volumes:
        path.unlink(missing_ok=True)  # an earlier run's would pass for this one's
        return
    image = nibabel.Nifti1Image(np.stack(volumes, axis=-1), findings.affine)
    image.set_sform(findings.affine, "mni")
    image.header.set_xyzt_units("mm")
    image.header["descrip"] = "Simulated" if findings.simulated else ""
    with replacing(path) as partial:
        image.to_filename(partial)


def _add_table(page: Page, table: Table) -> None:
    columns, rows = table
    page.table([name[0].upper() + name[1:].replace("_", " ") for name in columns], rows)


def _add_clusters(page: Page, findings: Findings) -> None:
    page.heading("Clusters")
    page.paragraph(
        f"{findings.design} Models whose mean probability reaches {LEAST_ACTIVE} in some period "
        "are clustered by the correlation of those means, and each cluster is named after the "
        "period in which it is most active. Any labels give clusters, so rely on p, which is among "
        "shuffles of each participant's labels."
    )
    if len(findings.periods) == 2:
        page.paragraph("With two periods, the clusters only say which one each model prefers.")
    page.drawing(
        "profiles",
        figures.profiles_figure(findings),
        "Each model's mean probability in each period.",
    )
    _add_table(page, clusters_table(findings))
    page.paragraph(
        "A model's type is the first of these in which its mean probability passes 0.5: IV, the "
        "last 2 minutes of the previous trial; III, the rest between; II, from the trial's start "
        "to the press; I, from the press to the end. Only types I and II give dipoles."
    )


def _add_courses(page: Page, findings: Findings) -> None:
    page.heading("Time courses")
    page.drawing(
        "time_courses",
        figures.courses_figure(findings.clusters),
        "Each model (blue) and their mean (black) around the cluster's period (shaded; paler "
        "before the press). Each trial is warped to the cohort's median press and end.",
    )


def _add_components(page: Page, findings: Findings) -> None:
    fitted = [state.components for state in findings.clustered if state.components]
    if not fitted:
        return
    dipolar = np.concatenate([components.dipolar for components in fitted])
    n_kept = sum(components.kept.sum() for components in fitted)
    columns, rows = classes_table(findings)
    iclabel = f"ICLabel calls {n_kept:,} of these brain." if rows else "ICLabel did not run."
    page.heading("Components")
    page.paragraph(
        f"Of {len(dipolar):,} components, {dipolar.sum():,} ({percent(dipolar.mean())}) have a "
        f"dipole inside the skull that leaves under {MOST_RESIDUAL_VARIANCE:.0%} of their map "
        f"unexplained. {iclabel}"
    )
    if rows:
        page.paragraph("ICLabel's classes, in per cent of all the components of each cluster:")
        in_per_cent: list[Sequence[Any]] = []
        for number, period, count, *shares in rows:
            in_per_cent.append([number, period, count, *(round(100 * share) for share in shares)])
        _add_table(page, (columns, in_per_cent))
    for cluster in findings.clusters:
        if figure := figures.maps_figure(cluster):
            page.drawing(
                f"cluster_{cluster.number}",
                figure,
                f"Cluster {cluster.number}, {cluster.period}: the largest kept components, with "
                "participant, model.component, region and residual variance.",
            )


def _add_densities(page: Page, findings: Findings) -> None:
    if not findings.densities:
        return
    page.heading("Dipole density")
    page.paragraph(
        "Each dipole is a Gaussian of 8.5 mm FWHM in the template head, which places a source to "
        "within a centimetre or two at best. Each view shows the "
        "densest voxel along each line of sight."
    )
    for number, density in enumerate(findings.densities, start=1):
        page.drawing(
            f"density_{number}",
            figures.volume_figure(density.volume, findings.affine, signed=False),
            f"{density.period}: {len(density.dipoles_mm):,} dipoles "
            f"(volume {number} of densities.nii.gz).",
        )


def _add_differences(page: Page, findings: Findings) -> None:
    if not findings.differences:
        return
    page.heading("Differences in density")
    page.paragraph(
        f"Each voxel is tested against {N_DRAWS} shuffles of the models, two-sided at "
        f"{ALPHA:.0%}. Chance alone passes that test somewhere, so rely on the corrected p, which "
        "allows for the number of voxels, though not for the number of comparisons."
    )
    for number, difference in enumerate(findings.differences, start=1):
        _add_difference(page, difference, number, findings.affine)


def _add_difference(page: Page, difference: Difference, number: int, affine: Floats) -> None:
    survivors = difference.survivors
    first, second = difference.groups
    if not difference.regions:
        page.paragraph(f"No voxel differs between {first} and {second}.")
        return
    peaks_mm = np.reshape([region.peak_mm for region in survivors], (-1, 3))
    verdict = "Rings mark what survives" if survivors else "No region survives"
    page.drawing(
        f"difference_{number}",
        figures.volume_figure(difference.volume, affine, signed=True, marks_mm=peaks_mm),
        f"{first} (red, {difference.n_dipoles[0]:,} dipoles) against {second} (blue, "
        f"{difference.n_dipoles[1]:,}): the voxels that pass (volume {number} of "
        f"differences.nii.gz). {verdict} correction.",
    )
    shown = difference.regions[: max(len(survivors), _FEWEST_REGIONS_SHOWN)]
    page.table(
        ["Region", "Denser in", "Peak (MNI mm)", "cm³", "p", "Corrected p"],
        [(r.name, r.denser_in, r.peak_mm, r.volume_cm3, r.p, r.p_corrected) for r in shown],
    )


def _add_embedding(page: Page, findings: Findings) -> None:
    embedding = findings.embedding
    if embedding is None:
        return

    def agreement(labels: Sequence[str]) -> str:
        """Say how often a model's nearest neighbour has its label, and how often any has."""
        same = np.equal.outer(labels, labels)
        found = same[np.arange(len(same)), embedding.nearest].mean()
        chance = (same.sum() - len(same)) / (same.size - len(same))
        return f"{percent(found)} of models (chance {percent(chance)})"

    page.heading("Models by their densities")
    page.drawing(
        "tsne",
        figures.embedding_figure(embedding),
        "t-SNE of each model's dipole density. Only nearness means something, not the axes.",
    )
    participants = [state.participant for state in embedding.states]
    page.paragraph(
        f"The most similar density is of the same period for {agreement(embedding.periods)}, and "
        f"of the same participant for {agreement(participants)}."
    )
