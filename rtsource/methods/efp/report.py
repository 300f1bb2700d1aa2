"""The report of a finger-print: what it weighs, how well it predicts, and whether by chance."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtsource.core.signal import Floats
from rtsource.io.model_file import ModelFile
from rtsource.methods.efp.file import BASELINE_TITLES, from_model_file
from rtsource.methods.efp.maths.model import FingerPrint
from rtsource.methods.efp.maths.stockwell import FRAME_HZ
from rtsource.report.page import COLOURS, Page, new_figure
from rtsource.report.scalp import draw_scalp

_SHOWN_VOLUMES = 300


def efp_report(model: ModelFile) -> Page:
    """Return the page of a trained or an imported finger-print."""
    finger_print = from_model_file(model)
    manifest = model.manifest
    region = manifest.details.get("region")
    title = "EEG finger-print"
    if region:
        title += f" of {region}".replace("_", " ")
    page = Page(title, model.name)
    validated = "null_r" in model.arrays
    if validated:
        _add_scores(page, manifest.scores)
    _add_prints(page, model, finger_print)
    if validated:
        _add_electrodes_and_chance(page, model, finger_print)
        _add_prediction(page, model)
    if "brain_r" in model.arrays:
        page.heading("Whole brain")
        page.figure(
            _brain_figure(model),
            "Each voxel's correlation with the held-out prediction, in slices through the highest. "
            f"Outlined: the {int(model.arrays['brain_passes'].sum()):,} voxels that pass at a "
            "false discovery rate of 5%. A print that follows the whole brain is not specific.",
        )
    features = f"Stockwell energy in µV², to the power {finger_print.exponent:g}"
    if finger_print.is_logarithmic:
        features = f"The logarithm of the {features}"
    page.heading("Training" if validated else "Source")
    page.facts(
        {
            "Provenance": manifest.provenance,
            "Channels": manifest.preprocessing.channels,
            "Reference": manifest.preprocessing.reference,
            "Lowest sampling rate (Hz)": finger_print.lowest_sfreq,
            "Features": features,
            "Slow drift": "removed" if finger_print.removes_drift else "not removed",
            "Inputs": list(manifest.inputs),
        }
    )
    for note in manifest.details.get("notes", ()):
        page.paragraph(note)
    return page


def _add_scores(page: Page, scores: dict[str, Any]) -> None:
    page.tiles(
        {
            "Electrode": scores["electrodes"],
            "Held-out r": scores["r"],
            "Chance r (95%)": scores["chance_r"],
            "p": scores["p"],
            "NMSE (chance 1)": scores["nmse"],
            "r without the whole brain": scores.get("specific_r"),
            "Volumes": scores["volumes"],
        }
    )
    folds = scores["fold_electrodes"]
    page.paragraph(
        f"Every choice was made inside the folds: {folds.count(scores['electrode'])} of the "
        f"{len(folds)} chose {scores['electrode']}. "
        f"The form of the saved model is: {scores['prior']}."
    )
    page.heading("Baselines, on the same splits")
    rows = [["This finger-print", scores["electrode"], scores["r"], scores["nmse"], None]]
    for name, baseline in scores["baselines"].items():
        title = BASELINE_TITLES.get(name, name)
        rows.append(
            [title, baseline["electrode"], baseline["r"], baseline["nmse"], baseline.get("p")]
        )
    page.table(["Model", "Electrode", "Held-out r", "NMSE", "p of the print's lead"], rows)
    if by_subject := scores.get("r_by_subject"):
        page.heading("Each person, left out")
        page.table(["Subject", "Held-out r"], by_subject.items())


def _add_prints(page: Page, model: ModelFile, finger_print: FingerPrint) -> None:
    page.heading("The print")
    passes = model.arrays.get("weight_passes")
    dots = "" if passes is None else " Dots pass at a false discovery rate of 5%."
    if not finger_print.weights.any(axis=(0, 2)).all():
        dots += " A band with no weight only helps to find artifacts."
    for number, electrode in enumerate(finger_print.electrodes):
        own = None if passes is None else passes[number]
        page.figure(
            _print_figure(finger_print, finger_print.weights[number], own),
            f"The weight of each band at {electrode}, by how long ago it was. Red raises the "
            f"prediction, and blue lowers it.{dots} Grey is too recent for a live filter to know.",
        )
    if "mean_personal_print" in model.arrays:
        # If a simple model has won, it has other bands and delays than the personal prints.
        bands = model.arrays.get("personal_print_bands_hz", np.array(finger_print.bands)).tolist()
        weights = model.array("mean_personal_print", len(bands), None)
        personal = replace(
            finger_print, bands=tuple(map(tuple, bands)), weights=weights[np.newaxis]
        )
        page.figure(
            _print_figure(personal, weights, None),
            f"The mean of each person's own print at {finger_print.electrodes[0]}, each scaled to "
            "unit length.",
        )


def _print_figure(model: FingerPrint, weights: Floats, passes: np.ndarray | None) -> Figure:
    figure, ax = new_figure(height=3.2)
    limit = np.abs(weights).max() or 1.0
    half = 0.5 / FRAME_HZ
    # A delay that is too short for its band reads the same value as the next, and has no weight.
    unknown = (np.diff(model.ages(), append=np.inf) == 0) & (weights == 0)
    image = ax.imshow(
        np.where(unknown, np.nan, weights),
        extent=(-half, model.delays_s[-1] + half, -0.5, len(model.bands) - 0.5),
        origin="lower",
        aspect="auto",
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    if passes is not None:
        bands, delays = passes.nonzero()
        ax.plot(delays / FRAME_HZ, bands, ".", color="black", markersize=2.5)
    ax.set_yticks(
        range(len(model.bands)),
        [f"{low}–{high}" if high > low else low for low, high in model.bands],
    )
    ax.set(xlabel="Delay (s)", ylabel="Band (Hz)", facecolor="0.8")
    figure.colorbar(image, label="Weight")
    return figure


def _add_electrodes_and_chance(page: Page, model: ModelFile, finger_print: FingerPrint) -> None:
    scores = model.manifest.scores
    names = model.manifest.details["candidates"]
    page.heading("Electrodes and chance")
    figure, (scalp, ax) = new_figure(1, 2, height=3.4)
    places = zip(names, model.array("electrode_positions", len(names), 3), strict=True)
    positions = {name: place for name, place in places if place.any()}
    nmse = model.array("electrode_nmse", len(names))
    image = draw_scalp(scalp, names, nmse, positions or None, mark=finger_print.electrodes)
    figure.colorbar(image, label="Held-out NMSE", shrink=0.8, location="left")
    null = model.array("null_r", None)
    ax.hist(null, bins=20, color=COLOURS[6], label="Shifted targets")
    ax.axvline(scores["r"], color=COLOURS[1], label="True target")
    ax.set(xlabel="Held-out r", ylabel="Count")
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 1.15), ncols=2)
    passes = model.array("electrode_passes", len(names))
    passing = [name for name, does_pass in zip(names, passes, strict=True) if does_pass]
    page.figure(
        figure,
        "Left: the error of a flexible print at each electrode; lower is better. Passing at a "
        f"false discovery rate of 5%: {', '.join(passing) or 'none'}. Right: {len(null)} copies of "
        "the target, rotated in time, each through the whole selection.",
    )


def _add_prediction(page: Page, model: ModelFile) -> None:
    page.heading("Prediction and truth")
    truth = model.array("truth", None)
    prediction = model.array("prediction", len(truth))
    run = model.array("run", len(truth))
    figure, (ax, cloud) = new_figure(1, 2, width_ratios=(3, 1))
    shown = slice(_SHOWN_VOLUMES)
    ax.plot(truth[shown], color=COLOURS[6], linewidth=0.8, label="BOLD")
    ax.plot(prediction[shown], color=COLOURS[0], linewidth=1.2, label="Held-out prediction")
    for edge in np.flatnonzero(np.diff(run[shown])):
        ax.axvline(edge + 0.5, color="0.85", linewidth=0.8, zorder=0)
    ax.set(xlabel="Volume", ylabel="Standard deviations")
    ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 1.15), ncols=2)
    cloud.plot(prediction, truth, ".", markersize=2, alpha=0.5)
    cloud.set(xlabel="Prediction", ylabel="BOLD")
    page.figure(
        figure,
        f"Left: the first {len(truth[shown])} scored volumes, with lines between runs. Right: all.",
    )


def _brain_figure(model: ModelFile) -> Figure:
    """Draw three slices through the voxel of the highest correlation."""
    import nibabel

    r = model.array("brain_r", None, None, None)
    affine = model.array("brain_affine", 4, 4)
    both = np.stack([r, model.array("brain_passes", *r.shape)], axis=-1)
    upright: Any = nibabel.as_closest_canonical(nibabel.Nifti1Image(both, affine))
    both = np.asarray(upright.dataobj)
    affine = upright.affine
    peak = np.unravel_index(both[..., 0].argmax(), both.shape[:3])
    mm = [affine[n, 3] + affine[n, n] * np.arange(both.shape[n]) for n in range(3)]
    limit = np.abs(r).max() or 1.0
    figure, axes = new_figure(1, 3, height=3.0)
    for cut, ax in enumerate(axes):
        across, up = (n for n in range(3) if n != cut)
        values, passes = both.take(peak[cut], axis=cut).T
        mesh = ax.pcolormesh(mm[across], mm[up], values, cmap="RdBu_r", vmin=-limit, vmax=limit)
        if passes.any() and not passes.all() and min(passes.shape) > 1:
            ax.contour(mm[across], mm[up], passes, [0.5], colors="black", linewidths=0.7)
        ax.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)", aspect="equal")
        ax.set_title(f"{'xyz'[cut]} = {mm[cut][peak[cut]]:.0f} mm", fontsize=10)
    figure.colorbar(mesh, ax=axes, label="r", shrink=0.8)
    return figure
