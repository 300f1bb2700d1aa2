"""The report of an emotion model: its scores beside chance, its regions and its features."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtsource.head.cortex import template_cortex
from rtsource.io.model_file import ModelFile
from rtsource.methods.emotion.file import from_model_file
from rtsource.methods.emotion.maths.decoder import Decoder, SvmClassifier
from rtsource.methods.emotion.maths.features import N_FEATURES, feature_names
from rtsource.report.cortex import cortex_figure
from rtsource.report.page import COLOURS, Page, literal, new_figure

METHOD_NAMES = {
    "auto": "Chosen in each fold",
    "tangent": "Tangent space",
    "tangent_regions": "Tangent space of regions",
    "electrodes": "Electrodes",
    "loreta": "LORETA regions",
    "msp": "MSP regions",
    "dsc": "Sparse-coding regions",
}
PUBLISHED_F1 = {
    "electrodes": {"liking": 56.1, "dominance": 52.9, "valence": 54.9, "arousal": 57.6},
    "loreta": {"liking": 56.8, "dominance": 53.2, "valence": 54.9, "arousal": 53.8},
    "msp": {"liking": 62.5, "dominance": 59.4, "valence": 60.8, "arousal": 60.3},
}
"""Mean F1 on DEAP, in percent (Padilla-Buriticá and others, 2016)."""

_SCORES = {
    "f1": "F1",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "p": "p",
    "majority": "Majority accuracy",
    "majority_f1": "Majority F1",
    "n_trials": "Trials",
}
_ROWS_SHOWN = 12
_MAPS_SHOWN = 8
_NOTES_SHOWN = 5


def emotion_report(model: ModelFile) -> Page:
    """Return the page of a trained emotion model."""
    decoder = from_model_file(model)
    manifest = model.manifest
    details = manifest.details
    page = Page("Emotion decoder", f"{model.name} · {METHOD_NAMES[details['method']]}")
    page.results = {"scores": manifest.scores}
    if details["notes"]:
        page.warning(" ".join(details["notes"][:_NOTES_SHOWN]))
    rest = details["notes"][_NOTES_SHOWN:]
    if rest:
        page.listing("\n".join(rest), f"{len(rest)} more notes")
    _add_scores(page, manifest.scores, details)
    if details["is_deap"]:
        _add_published(page, details)
    if len(details["people"]) > 1:
        _add_people(page, details)
    _add_regions(page, model)
    _add_features(page, model, decoder)
    _add_contrasts(page, model)
    page.heading("Training")
    page.facts(
        {
            "Provenance": manifest.provenance,
            "Saved method": [
                f"{column}: {METHOD_NAMES[method]}" for column, method in _chosen(model).items()
            ],
            "Live features": decoder.names,
            "Window (s)": details["window_s"],
            "Needs channels": manifest.preprocessing.channels,
            "Inputs": list(manifest.inputs),
        }
    )
    return page


def _chosen(model: ModelFile) -> Mapping[str, str]:
    """Return the saved method of each column. A file of version 1 has one for all."""
    details = model.manifest.details
    return details.get("chosen") or dict.fromkeys(model.manifest.scores, details["method"])


def _add_scores(page: Page, scores: Mapping[str, Any], details: Mapping[str, Any]) -> None:
    tiles = {
        f"{column} (chance {own['chance']:.2g}, {_p_text(own['p'])})": own["balanced_accuracy"]
        for column, own in scores.items()
    }
    page.heading("Balanced accuracy")
    page.tiles(tiles)
    n_people = len(details["people"])
    folds = sorted(set(details["folds"].values()))
    n_folds = f"{folds[0]} to {folds[-1]}" if len(folds) > 1 else f"{folds[0]}"
    whose = ""
    dots = ""
    if n_people > 1:
        whose = f", and is the mean of {n_people} people's own decoders"
        dots = ", and each dot is a person"
    page.paragraph(
        f"Every score is of held-out trials, in {n_folds} folds that all methods share{whose}. "
        "The p-value is that of the balanced accuracy among "
        f"{details['settings']['permutations']} shuffles of the labels, with no correction for "
        "the number of columns and methods. F1 is the macro average. The majority scores are "
        "those of always answering the commonest class."
    )
    page.figure(
        _scores_figure(scores, details),
        f"Balanced accuracy by method. The dashed line is chance{dots}.",
    )
    rows = [
        (column, METHOD_NAMES[method], *_cells(own[column]))
        for column in scores
        for method, own in details["methods"].items()
    ]
    page.table(("Column", "Method", *_SCORES.values()), rows)
    rows = [
        (subject, method, column, *_cells(own))
        for subject, methods in details["people"].items()
        for method, columns in methods.items()
        for column, own in columns.items()
    ]
    page.download("scores.csv", ("subject", "method", "column", *_SCORES), rows)


def _p_text(p: float | None) -> str:
    return "no test" if p is None else f"p {p:.2g}"


def _cells(scores: Mapping[str, Any]) -> list[Any]:
    return [scores[key] for key in _SCORES]


def _scores_figure(scores: Mapping[str, Any], details: Mapping[str, Any]) -> Figure:
    figure, ax = new_figure(width=min(9.0, 4.5 + 1.2 * len(scores)))
    methods = details["methods"]
    people = details["people"].values()
    width = 0.8 / len(methods)
    for number, (method, means) in enumerate(methods.items()):
        places = np.arange(len(scores)) - 0.4 + width * (number + 0.5)
        heights = [means[column]["balanced_accuracy"] for column in scores]
        ax.bar(places, heights, 0.9 * width, color=COLOURS[number], label=METHOD_NAMES[method])
        for place, column in zip(places, scores, strict=True):
            dots = [p[method][column]["balanced_accuracy"] for p in people if column in p[method]]
            if len(people) > 1:
                offsets = np.linspace(-0.3, 0.3, len(dots)) * width
                ax.plot(place + offsets, dots, "k.", markersize=4, clip_on=False)
    centres = np.arange(len(scores))
    chances = [own["chance"] for own in scores.values()]
    ax.hlines(chances, centres - 0.45, centres + 0.45, "black", "dashed", linewidth=1)
    ax.set_xticks(centres, list(map(literal, scores)), rotation=30 if len(scores) > 6 else 0)
    ax.set(ylim=(0, 1), ylabel="Balanced accuracy")
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _add_published(page: Page, details: Mapping[str, Any]) -> None:
    page.heading("Beside the published table")
    page.paragraph(
        "Mean F1 in percent. The published figures are those of Padilla-Buriticá, Martínez-Vargas "
        "and Castellanos-Domínguez (2016) for DEAP's 32 people, and these are for "
        f"{len(details['people'])}. The paper does not say how it averaged F1 over the classes."
    )
    columns = list(PUBLISHED_F1["msp"])
    rows = []
    for method, published in PUBLISHED_F1.items():
        own = details["methods"].get(method, {})
        found = [100 * own[column]["f1"] if column in own else None for column in columns]
        rows.append((METHOD_NAMES[method], "this model", *found))
        rows.append(("", "published", *published.values()))
    page.table(("Method", "Source", *map(str.capitalize, columns)), rows)


def _add_people(page: Page, details: Mapping[str, Any]) -> None:
    method = details["method"]
    page.heading("Each person")
    page.paragraph(f"{METHOD_NAMES[method]}; scores.csv above has every method.")
    rows = [
        (subject, column, *_cells(scores))
        for subject, own in details["people"].items()
        for column, scores in own[method].items()
    ]
    page.table(("Person", "Column", *_SCORES.values()), rows)
    if details["paired_tests"]:
        page.heading("Methods compared")
        page.paragraph("Two-sided paired t-tests of F1 over people, uncorrected.")
        rows = [
            (
                test["column"],
                " minus ".join(METHOD_NAMES[name] for name in test["methods"]),
                *(test[key] for key in ("f1_difference", "t", "p", "n_people")),
            )
            for test in details["paired_tests"]
        ]
        page.table(("Column", "Methods", "Difference", "t", "p", "People"), rows)
    page.heading("In a new person")
    page.paragraph(
        "The decoder in this file is fitted to everybody. These are its scores on people who were "
        "held out whole."
    )
    rows = [(column, *_cells(own)) for column, own in details["across_people"].items()]
    page.table(("Column", *_SCORES.values()), rows)


def _add_regions(page: Page, model: ModelFile) -> None:
    details = model.manifest.details
    cortex = template_cortex()
    methods = [method for method in METHOD_NAMES if f"regions_{method}" in model.arrays]
    if not methods:
        return
    page.heading("Regions")
    label = "Share of people" if len(details["people"]) > 1 else "Energy, over the highest"
    for method in methods:
        values = model.array(f"regions_{method}", cortex.n_sources)
        title = _title(METHOD_NAMES[method], model)
        page.figure(
            cortex_figure(cortex, values, label=label, title=title, shown=values > 0, limit=1),
            f"{METHOD_NAMES[method]}: the sources with a tenth or more of the highest energy, "
            f"gathered within {details['settings']['radius_mm']:g} mm of each peak. They show "
            "where the EEG is strong, whatever the labels.",
        )
    rows = [
        (
            number,
            region["peak_region"],
            *map(round, region["peak_mni_mm"]),
            region["n_sources"],
            region["energy"],
        )
        for number, region in enumerate(details["regions"], 1)
    ]
    if rows:
        page.paragraph(f"The strongest of {len(rows)} regions, at their peaks (MNI mm):")
        page.table(("Region", "Atlas name", "x", "y", "z", "Sources", "Energy"), rows[:_ROWS_SHOWN])
        page.download("regions.csv", ("region", "name", "x", "y", "z", "sources", "energy"), rows)


def _add_features(page: Page, model: ModelFile, decoder: Decoder) -> None:
    """Show the first column's features. The ranking uses no labels, so the others' are alike."""
    readout = decoder.readouts[0]
    if not isinstance(readout.classifier, SvmClassifier):
        return
    selection = readout.classifier.selection
    method = _chosen(model)[readout.target.name]
    if method == "electrodes":
        kind_of_series = "Electrode"
        series = list(model.manifest.preprocessing.channels)
    else:
        kind_of_series = "Region"
        series = [f"region {number + 1}" for number in range(readout.filters.shape[1])]
    names = feature_names(decoder.bands_hz)
    relevance = np.full(len(series) * N_FEATURES, np.nan)
    relevance[selection.columns] = selection.relevance
    page.heading(f"Relevant features: {METHOD_NAMES[method]}")
    page.figure(
        _relevance_figure(relevance.reshape(len(series), -1), series, names),
        f"The decoder keeps {len(selection.columns):,} of {len(relevance):,} features; the others "
        "are white. Each measure has three cells: its maximum, mean and variance. Relevance is a "
        "feature's weight in the principal components, and knows nothing of the labels.",
    )
    rows = [
        (series[column // N_FEATURES], names[column % N_FEATURES], relevance[column])
        for column in selection.columns
    ]
    page.table((kind_of_series, "Feature", "Relevance"), rows[:_ROWS_SHOWN])
    page.download("features.csv", ("series", "feature", "relevance"), rows)


def _relevance_figure(relevance: np.ndarray, series: list[str], names: list[str]) -> Figure:
    figure, ax = new_figure(height=2.0 + 0.14 * len(series))
    image = ax.imshow(relevance, aspect="auto", interpolation="nearest")
    measures = [name.partition(",")[0] for name in names[::3]]
    ax.set_xticks(range(1, N_FEATURES, 3), measures, rotation=40, ha="right", fontsize=8)
    ax.set_yticks(range(len(series)), list(map(literal, series)), fontsize=7)
    for edge in range(3, N_FEATURES, 3):
        ax.axvline(edge - 0.5, color="white", linewidth=1.5)
    figure.colorbar(image, label="Relevance")
    return figure


def _add_contrasts(page: Page, model: ModelFile) -> None:
    contrasts = model.manifest.details["contrasts"]
    cortex = template_cortex()
    if not contrasts:
        return
    only_some = ""
    if len(contrasts) > _MAPS_SHOWN:
        only_some = f" These are the first {_MAPS_SHOWN} of {len(contrasts)}."
    page.heading("Where the classes differ")
    page.paragraph(
        "Two-sided t-tests of each source's log power over all frequencies; 'rtsource contrast' "
        "maps one band. Colour shows p < 0.05 uncorrected, which one source in twenty passes by "
        f"chance. The corrected threshold is by permutation, over the whole map.{only_some}"
    )
    for number, contrast in enumerate(contrasts[:_MAPS_SHOWN]):
        t = model.array(f"t_{number}", cortex.n_sources)
        title = _title(f"{contrast['column']}: {' minus '.join(contrast['classes'])}", model)
        across = f"{contrast['n_people']} people" if contrast["n_people"] > 1 else "trials"
        peak = cortex.peak(np.abs(t))
        shown = np.abs(t) > contrast["t_uncorrected"]
        # A map that ties with its own shuffles must not pass by a rounding error.
        n_passing = (np.abs(t) > 1.0001 * contrast["t_corrected"]).sum()
        page.figure(
            cortex_figure(cortex, t, label="t", title=title, shown=shown),
            f"{contrast['method'].upper()} sources, across {across}. The peak is "
            f"t = {t[peak]:.1f}, in {cortex.region_of(peak)}. {n_passing:,} sources pass the "
            f"corrected threshold of {contrast['t_corrected']:.1f}.",
        )


def _title(text: str, model: ModelFile) -> str:
    if model.manifest.provenance == "simulated":
        return f"{text}, simulated EEG"
    return text
