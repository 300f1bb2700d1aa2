"""The sparse-coding paper's illustration: 32 electrodes, 60 sources and a random lead field.

python benchmarks/sparse_illustration.py [PICTURE]
"""

import sys

import numpy as np
from harness import ROOT
from imaging_truth import add_noise
from matplotlib.figure import Figure
from sparse_accuracy import make_methods
from sparse_trials import wavelets

from rtsource.head.cortex import Cortex
from rtsource.head.model import Head
from rtsource.methods.sources.maths.patches import green_patches

N_CHANNELS = 32
N_SOURCES = 60
SNR_DB = 0


def random_head(rng):
    """Return sources in a row, 5 mm apart."""
    row = np.arange(N_SOURCES)
    zeros = np.zeros(N_SOURCES, int)
    normals = np.tile([0.0, 0.0, 1.0], (N_SOURCES, 1))
    triangles = np.column_stack([row[:-2], row[1:-1], row[2:]])
    cortex = Cortex(np.outer(row, [5.0, 0, 0]), normals, triangles, zeros, zeros, ("row",))
    channels = tuple(map(str, range(N_CHANNELS)))
    return Head(channels, cortex, rng.normal(size=(N_CHANNELS, N_SOURCES, 3)))


def main():
    rng = np.random.default_rng(0)
    head = random_head(rng)
    truth = wavelets(3, rng) @ green_patches(head.cortex, np.array([12, 45, 28])).T
    clean = truth @ head.normal_lead_field.T
    eeg = add_noise(clean, rng.normal(size=clean.shape), SNR_DB)
    pictures = {"Truth": truth}
    for name, method in make_methods(head).items():
        series = method.solve(eeg).series()[:, :, 0]
        pictures[f"{name} (r = {np.corrcoef(series.ravel(), truth.ravel())[0, 1]:.2f})"] = series

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    axes = figure.subplots(3, 4, sharex=True, sharey=True).ravel()
    style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1, "aspect": "auto", "origin": "lower"}
    for ax, (title, series) in zip(axes, pictures.items(), strict=False):
        image = ax.imshow(series.T / np.abs(truth).max(), extent=(0, 1, 0, N_SOURCES), **style)
        ax.set_title(title, fontsize=10)
    axes[-1].set_axis_off()
    scale = axes[-1].inset_axes((0.1, 0.5, 0.8, 0.08))
    figure.colorbar(image, scale, orientation="horizontal", label="Current, over the true peak")
    figure.suptitle(f"Three simulated patches at {SNR_DB} dB; r is the correlation with the truth")
    figure.supxlabel("Time (s)")
    figure.supylabel("Source")
    path = sys.argv[1] if sys.argv[1:] else ROOT / "docs" / "images" / "sparse-illustration.png"
    figure.savefig(path, dpi=80)
    print(f"Wrote {path}")


if __name__ == "__main__":
    main()
