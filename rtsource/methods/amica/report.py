"""The report of an AMICA model: its states over time, their scalp maps, and the fit."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Floats
from rtsource.head.electrodes import placed_channels
from rtsource.io.model_file import ModelFile
from rtsource.methods.amica.file import from_model_file, stored_positions
from rtsource.methods.amica.maths.model import AmicaModel
from rtsource.report.page import COLOURS, Page, literal, new_figure
from rtsource.report.scalp import draw_scalp

_MAPS_PER_MODEL = 6
_MOST_PERIODS = 40
_MOST_NAMED_RECORDINGS = 8


def amica_report(model: ModelFile) -> Page:
    """Return the page for a trained or imported model."""
    amica, manifest = from_model_file(model), model.manifest
    mixture, details = amica.mixture, manifest.details
    page = Page("AMICA model", model.name)
    for warning in details.get("warnings", ()):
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
    _add_maps(page, model, amica)
    _add_fit(page, model)
    return page


def _add_states(page: Page, model: ModelFile, amica: AmicaModel) -> None:
    n_models, details = amica.mixture.n_models, model.manifest.details
    features = [f"amica_{h + 1}" for h in range(n_models)]
    page.heading("States")
    page.table(
        ["Feature", "Named after", "Prior"],
        zip(features, (name or None for name in amica.names), amica.mixture.priors, strict=True),
    )
    if "timeline" in model.arrays and details.get("recordings"):
        figure = _timeline(model.array("timeline", None, n_models), details["recordings"], features)
        page.figure(figure, "Each model's probability over the training data; gaps were left out.")
    if periods := details.get("periods"):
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


def _timeline(shares: Floats, recordings: Sequence[dict], features: Sequence[str]) -> Figure:
    figure, ax = new_figure(height=2.8)
    edges_s = np.cumsum([0, *(recording["duration_s"] for recording in recordings)])
    many = len(features) > len(COLOURS)
    colours = colormaps["tab20"](np.arange(len(features)) % 20) if many else COLOURS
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
    channels, positions = model.manifest.preprocessing.channels, stored_positions(model)
    page.heading("Scalp maps")
    if not placed_channels(channels, positions):
        page.paragraph("The channels have no positions. Train with `montage=` to see the maps.")
        return
    for label, maps in zip(amica.labels, amica.maps(), strict=True):
        powers = np.square(maps).sum(axis=0)
        figure, axes = new_figure(1, _MAPS_PER_MODEL, height=1.7)
        for ax in axes:
            ax.set_axis_off()
        for ax, source in zip(axes, np.argsort(-powers), strict=False):
            peak = maps[np.abs(maps[:, source]).argmax(), source]
            draw_scalp(ax, channels, maps[:, source] / peak, positions, limits=(-1, 1))
            ax.set_title(f"{powers[source] / powers.sum():.0%}, {abs(peak):.3g} µV", fontsize=9)
        page.figure(
            figure, f"{label}: the largest sources, with their share of power and peak amplitude."
        )


def _add_fit(page: Page, model: ModelFile) -> None:
    manifest, details = model.manifest, model.manifest.details
    page.heading("The fit")
    if "history" in model.arrays and len(history := model.array("history", None)) > 1:
        figure, ax = new_figure(height=2.4)
        ax.semilogx(np.arange(1, len(history) + 1), history)
        ax.set(xlabel="Iteration", ylabel="Log-likelihood")
        caption = "Training log-likelihood, in nats for each sample and component, for data in µV."
        page.figure(figure, caption)
    likelihood = manifest.scores.get("training_log_likelihood")
    facts = {
        "Provenance": manifest.provenance,
        "Training log-likelihood": likelihood and f"{likelihood:.5f}".replace("-", "−"),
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
    texts = {
        f"high-pass at {steps.highpass_hz} Hz": steps.highpass_hz,
        f"low-pass at {steps.lowpass_hz} Hz": steps.lowpass_hz,
        "average reference": steps.reference == "average",
        f"ASR at cutoff {steps.asr_cutoff}": steps.asr_cutoff,
    }
    return [text for text, used in texts.items() if used]
