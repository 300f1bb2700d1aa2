"""The report of an AMICA model: its states over time, their scalp maps, and the fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats
from rtsource.head.electrodes import placed_channels
from rtsource.io.model_file import ModelFile
from rtsource.methods.amica.file import caveat, describe_held_out, from_model_file, stored_positions
from rtsource.methods.amica.maths.model import AmicaModel
from rtsource.report.page import COLOURS, Page, literal, new_figure
from rtsource.report.scalp import scalp_images

_MAPS_IN_A_ROW = 8
_COLUMN_WIDTH = 1.15  # of a map with its margin, in maps
_RANGE_DB = 30
_MOST_PERIODS = 40
_MOST_NAMED_RECORDINGS = 8
_ASSIGNED = {"stretches": "whole stretches", "samples": "single samples, as published"}


def amica_report(model: ModelFile) -> Page:
    """Return the page for a trained or imported model."""
    amica = from_model_file(model)
    manifest = model.manifest
    mixture = amica.mixture
    details = manifest.details
    page = Page("AMICA model", model.name)
    for warning in details.get("warnings", ()):
        if warning not in caveat(manifest):  # the caveat is added at the top
            page.warning(warning)
    if details.get("converged") is False:
        page.warning("The fit reached its limit of iterations before it converged.")
    page.tiles(
        {
            "Models": mixture.n_models,
            "Components": mixture.n_components,
            "Terms": mixture.n_terms,
            "Iterations": details.get("iterations") or None,
        }
    )
    _add_states(page, model, amica)
    _add_test(page, model)
    _add_maps(page, model, amica)
    _add_fit(page, model)
    return page


def _add_states(page: Page, model: ModelFile, amica: AmicaModel) -> None:
    n_models = amica.mixture.n_models
    details = model.manifest.details
    features = [f"amica_{h + 1}" for h in range(n_models)]
    names = [name or None for name in amica.names]
    shares = [f"{share:.0%}" for share in details.get("shares", amica.mixture.priors)]
    were_named = "verdict" in details
    page.heading("States")
    if were_named:
        markers = details["settings"]["states"].values()
        page.table(
            ["Feature", "State", "Marked by", "Share of the data", "Episodes"],
            zip(features, names, map(", ".join, markers), shares, details["episodes"], strict=True),
        )
    else:
        follows = [cause or None for cause in details.get("follows") or [""] * n_models]
        page.table(
            ["Feature", "Named after", "Share of the data", "Mostly follows"],
            zip(features, names, shares, follows, strict=True),
        )
    if "timeline" in model.arrays and details.get("recordings"):
        figure = _timeline(model.array("timeline", None, n_models), details["recordings"], features)
        page.figure(figure, "Each model's probability over the training data; gaps were left out.")
    periods = details.get("periods")
    if periods and not were_named:  # named states were fitted to them, so must dominate them
        means = model.array("period_probabilities", len(periods), n_models)
        page.paragraph(
            "Mean probabilities in each labelled period. The fit used no labels, but these are its "
            "training data, so they are no measure of accuracy. A model is named after the period "
            "that it dominates."
        )
        shown = np.sort(np.argsort(-means.max(axis=1))[:_MOST_PERIODS])
        page.table(["Period", *features], ([periods[p], *means[p].round(2)] for p in shown))
        if len(shown) < len(periods):
            page.paragraph(f"These are the {len(shown)} most dominated of {len(periods)} periods.")


def _add_test(page: Page, model: ModelFile) -> None:
    manifest = model.manifest
    if "verdict" not in manifest.details:
        return
    page.heading("The test on held-out data")
    page.facts({"Verdict": manifest.details["verdict"], **describe_held_out(manifest.scores)})
    page.paragraph(
        "The figure above is of the training data, so it flatters the models. For these scores, "
        "they were fitted again without each fifth of the data, and tried on that fifth in windows "
        "of about 3 s. The AUC is how often a state has higher odds in its own window than in "
        "another. The p-value compares it with shuffles of whole episodes, each an unbroken stay "
        "in one state. Expect less in a later recording."
    )


def _timeline(shares: Floats, recordings: Sequence[dict], features: Sequence[str]) -> Figure:
    figure, ax = new_figure(height=2.8)
    edges_s = np.cumsum([0, *(recording["duration_s"] for recording in recordings)])
    colours: Any = COLOURS
    if len(features) > len(COLOURS):
        colours = colormaps["tab20"](np.arange(len(features)) % 20)
    times_s = np.linspace(0, edges_s[-1], len(shares) + 1)
    steps = np.vstack([shares, shares[-1]]).T
    ax.stackplot(times_s, steps, labels=features, colors=colours, step="post", linewidth=0)
    ax.vlines(edges_s[1:-1], 0, 1, color="black", linewidth=1)
    if len(recordings) <= _MOST_NAMED_RECORDINGS:
        for recording, start_s in zip(recordings, edges_s[:-1], strict=True):
            ax.text(start_s, 1.02, literal(recording["name"]), fontsize=8)
    ax.set(xlim=(0, edges_s[-1]), ylim=(0, 1), xlabel="Time (s)", ylabel="Probability")
    figure.legend(
        loc="outside right upper", frameon=False, fontsize=8, ncols=1 + len(features) // 11
    )
    return figure


def _add_maps(page: Page, model: ModelFile, amica: AmicaModel) -> None:
    channels = model.manifest.preprocessing.channels
    positions = stored_positions(model)
    page.heading("Components")
    if not placed_channels(channels, positions):
        page.paragraph("The channels have no positions. Train with `montage=` to see the maps.")
        return
    spectra = None
    if "spectra" in model.arrays:
        spectra = model.array("spectra", *amica.mixture.centres.shape, None)
    for number, (label, maps) in enumerate(zip(amica.labels, amica.maps(), strict=True)):
        order = np.argsort(-np.square(maps).sum(axis=0))
        images = scalp_images(channels, maps[:, order], positions)
        caption = f"{label}: every component, with its number and share of power, nose up."
        own_spectra = None
        if spectra is not None:
            own_spectra = spectra[number, order]
            caption += (
                f" Below is its spectrum from 1 to {spectra.shape[2]} Hz, over {_RANGE_DB} dB, "
                "with a rule at each 10 Hz. It is of the filtered EEG."
            )
        figure = _components_figure(
            images, maps=maps[:, order], numbers=order + 1, spectra=own_spectra
        )
        page.figure(figure, caption)


def _components_figure(
    images: Floats, maps: Floats, numbers: np.ndarray, spectra: Floats | None
) -> Figure:
    """Draw a grid of scalp maps, each over its spectrum.

    They share one pair of axes, in which a map is 1 wide, because a model may have hundreds.
    """
    powers = np.square(maps).sum(axis=0)
    height = 1.3 if spectra is None else 1.9
    n_rows = math.ceil(len(numbers) / _MAPS_IN_A_ROW)
    figure, ax = new_figure(height=0.2 + n_rows * height * 9 / (_COLUMN_WIDTH * _MAPS_IN_A_ROW))
    peaks = maps[np.abs(maps).argmax(axis=0), np.arange(len(numbers))]
    curves = []
    rules = []
    for index, image in enumerate(images / peaks[:, None, None]):
        left = _COLUMN_WIDTH * (index % _MAPS_IN_A_ROW)
        top = -height * (index // _MAPS_IN_A_ROW)
        extent = left, left + 1, top - 1, top
        ax.imshow(image, "RdBu_r", vmin=-1, vmax=1, origin="lower", extent=extent)
        title = f"{numbers[index]}: {powers[index] / powers.sum():.1%}"
        ax.text(left + 0.5, top + 0.03, title, ha="center", fontsize=8)
        if spectra is not None:
            decibels = 10 * np.log10(spectra[index] / (spectra[index].max() + 1e-30) + 1e-30)
            x = left + np.arange(1, len(decibels) + 1) / len(decibels)
            y = top - 1.05 + decibels.clip(-_RANGE_DB) / _RANGE_DB / 2
            curves.append(np.column_stack([x, y]))
            every_10_hz = x[9::10]
            rules += [[(at, top - 1.55), (at, top - 1.05)] for at in every_10_hz]
    ax.add_collection(LineCollection(rules, colors="0.85", linewidths=0.6))
    ax.add_collection(LineCollection(curves, colors=COLOURS[0], linewidths=1))
    ax.set(xlim=(0, _COLUMN_WIDTH * _MAPS_IN_A_ROW), ylim=(0.25 - height * n_rows, 0.25))
    ax.set_axis_off()
    return figure


def _add_fit(page: Page, model: ModelFile) -> None:
    manifest = model.manifest
    details = model.manifest.details
    page.heading("The fit")
    history = model.array("history", None) if "history" in model.arrays else np.empty(0)
    if len(history) > 1:
        figure, ax = new_figure(height=2.4)
        ax.semilogx(np.arange(1, len(history) + 1), history)
        ax.set(xlabel="Iteration", ylabel="Log-likelihood")
        caption = "Training log-likelihood, in nats for each sample and component, for data in µV."
        page.figure(figure, caption)
    likelihood = manifest.scores.get("training_log_likelihood")
    if likelihood is not None:
        likelihood = f"{likelihood:.5f}".replace("-", "−")
    facts = {
        "Provenance": manifest.provenance,
        "Training log-likelihood": likelihood,
        "Given to the models": _ASSIGNED.get(details.get("assigned", "")),
        "Rank of the data": details.get("rank"),
        "Samples rejected": f"{details['rejected']:.1%}" if "rejected" in details else None,
        "Adapted to": details.get("adapted_to"),
        "Channels": manifest.preprocessing.channels,
        "Rate": f"{manifest.sfreq:g} Hz",
        "Preprocessing": _steps(manifest.preprocessing),
        "Inputs": list(manifest.inputs),
        "Seed": manifest.seed,
    }
    page.facts({name: value for name, value in facts.items() if value is not None})


def _steps(steps: Preprocessing) -> list[str]:
    """Return the preprocessing in words."""
    texts = []
    if steps.highpass_hz:
        texts.append(f"high-pass at {steps.highpass_hz:g} Hz")
    if steps.lowpass_hz:
        texts.append(f"low-pass at {steps.lowpass_hz:g} Hz")
    if steps.reference == "average":
        texts.append("average reference")
    if steps.asr_cutoff:
        texts.append(f"ASR at cutoff {steps.asr_cutoff}")
    return texts
