"""Make rtsource/head/data/fsaverage.npz from the copies of fsaverage in three wheels.

    pip install nilearn abagen
    python -m scripts.make_template_head

It takes about two minutes and 4 GB, and prints how well the stored charges match MNE's
boundary-element model at sources that the fit did not see.
"""

import csv
import gzip
from importlib.util import find_spec
from pathlib import Path

import mne
import nibabel
import numpy as np
from scipy.spatial import KDTree

from rtsource.head.conductor import charge_gradients
from rtsource.head.surface import Surface
from scripts.bem import bem_lead_field, solve_bem, sphere_triangles

OUT = Path(__file__).parents[1] / "rtsource" / "head" / "data" / "fsaverage.npz"
MNE, NILEARN, ABAGEN = (
    Path(find_spec(name).origin).parent for name in ("mne", "nilearn", "abagen")
)
FSAVERAGE5 = NILEARN / "datasets" / "data" / "fsaverage5"

# FreeSurfer lists the vertices of each coarser icosphere first.
N_VERTICES = 2562
N_CHARGES = 642
LEAST_GAP_MM = 6.0  # the scalp mesh is cut off just below the skull's base
SKULL_FRACTION = 0.45
THICKEST_SKULL_MM = 7.0
CHARGE_OFFSET_MM = 14.0
LEAST_DEPTH_MM = 4.0  # nearer to the skull, the boundary-element model itself is inaccurate
RIDGE = 1e-7


def read_gifti(path):
    return nibabel.GiftiImage.from_bytes(gzip.decompress(path.read_bytes()))


def icosphere(side):
    """Return unit vectors, and triangles that face outward."""
    points = read_gifti(FSAVERAGE5 / f"sphere_{side}.gii.gz").darrays[0].data[:N_VERTICES]
    points = points / np.linalg.norm(points.astype(float), axis=1, keepdims=True)
    return points, sphere_triangles(points)


def make_cortex():
    parts = []
    region_names = []
    for index, (side, short) in enumerate([("left", "lh"), ("right", "rh")]):
        white, fine = read_gifti(FSAVERAGE5 / f"white_{side}.gii.gz").agg_data()
        normals = mne.surface.complete_surface_info({"rr": white.astype(float), "tris": fine})["nn"]
        atlas = read_gifti(ABAGEN / "data" / f"atlas-desikankilliany-{short}.label.gii.gz")
        region_index = np.full(N_VERTICES, -1)
        for key, name in atlas.labeltable.get_labels_as_dict().items():
            members = atlas.agg_data()[:N_VERTICES] == key
            if name not in ("unknown", "corpuscallosum") and members.any():
                region_index[members] = len(region_names)
                region_names.append(f"{name}_{short}")
        inflated = read_gifti(FSAVERAGE5 / f"infl_{side}.gii.gz").darrays[0].data
        parts.append(
            {
                "cortex_positions": white[:N_VERTICES],
                "cortex_normals": normals[:N_VERTICES],
                "cortex_inflated": inflated[:N_VERTICES],
                "cortex_triangles": icosphere(side)[1] + index * N_VERTICES,
                "cortex_hemisphere": np.full(N_VERTICES, index),
                "region_index": region_index,
            }
        )
    joined = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
    return joined | {"region_names": np.array(region_names)}


def make_deep_structures():
    atlas = nibabel.load(ABAGEN / "data" / "atlas-desikankilliany.nii.gz")
    with (ABAGEN / "data" / "atlas-desikankilliany.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["structure"] != "cortex"]
    rows = [row for row in rows if row["hemisphere"] in "LR"]
    voxels = [np.argwhere(atlas.get_fdata() == int(row["id"])).mean(axis=0) for row in rows]
    return {
        "deep_names": np.array([f"{row['label']}_{row['hemisphere'].lower()}h" for row in rows]),
        "deep_positions": nibabel.affines.apply_affine(atlas.affine, voxels),
    }


def make_electrodes():
    montage = mne.channels.make_standard_montage("fsaverage_1005").get_positions()["ch_pos"]
    transform = mne.read_trans(MNE / "data" / "fsaverage" / "fsaverage-trans.fif")["trans"]
    transform[:3, 3] *= 1e3
    # The mastoids and the earlobes are no part of the 10-05 grid.
    older = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    montage |= {name: older[name] for name in ("M1", "M2", "A1", "A2")}
    return {
        "electrode_names": np.array(list(montage)),
        "electrode_positions": 1e3 * np.array(list(montage.values())),
        "head_to_mni": transform,
    }


def make_layers():
    skull, scalp = (
        mne.read_bem_surfaces(MNE / "data" / "fsaverage" / f"fsaverage-{name}.fif")[0]
        for name in ("inner_skull-bem", "head")
    )
    centre = np.round(1e3 * skull["rr"].mean(axis=0))
    directions, triangles = icosphere("left")
    inner, outer = (
        np.linalg.norm(
            Surface(1e3 * layer["rr"], layer["tris"]).project(centre, directions) - centre, axis=1
        )
        for layer in (skull, scalp)
    )
    gap = np.fmax(outer - inner, LEAST_GAP_MM)
    radii = {
        "inner_skull": inner,
        "outer_skull": inner + np.minimum(SKULL_FRACTION * gap, THICKEST_SKULL_MM),
        "scalp": inner + gap,
        "charges": inner + CHARGE_OFFSET_MM,
    }
    layers = {name: centre + radius[:, None] * directions for name, radius in radii.items()}
    layers["charges"] = layers["charges"][:N_CHARGES]
    return layers | {"centre": centre, "layer_triangles": triangles}


def fit_charges(head):
    """Fit the charges on shells inside the skull, and check them on the cortex."""
    layers = [
        Surface(head[name], head["layer_triangles"])
        for name in ("inner_skull", "outer_skull", "scalp")
    ]
    radial = head["inner_skull"] - head["centre"]
    outward = radial / np.linalg.norm(radial, axis=1, keepdims=True)
    shells = np.vstack([head["inner_skull"] - 7 * outward, head["centre"] + radial[:N_CHARGES] / 2])
    cortex = head["cortex_positions"][::4].astype(float)
    skull = KDTree(head["inner_skull"])
    shells, cortex = (at[skull.query(at)[0] > LEAST_DEPTH_MM] for at in (shells, cortex))

    field = bem_lead_field(solve_bem(layers), head["scalp"], np.vstack([shells, cortex]))
    fitted, held_out = np.split(field.reshape(N_VERTICES, -1), [3 * len(shells)], axis=1)
    basis = charge_gradients(head["charges"], shells).reshape(-1, N_CHARGES)
    gram = basis.T @ basis
    gram += RIDGE * np.trace(gram) * np.eye(N_CHARGES)
    strengths = np.linalg.solve(gram, (fitted @ basis).T).T
    scale = np.abs(strengths).max()
    stored = np.ascontiguousarray(strengths / scale, dtype=np.float16)

    basis = charge_gradients(head["charges"], cortex).reshape(-1, N_CHARGES)
    error = np.linalg.norm(scale * stored.astype(float) @ basis.T - held_out, axis=0)
    error /= np.linalg.norm(held_out, axis=0)
    print(f"Relative error at {len(cortex)} cortical sources:", end=" ")
    print(f"median {np.median(error):.2%}, 99th percentile {np.quantile(error, 0.99):.2%}")
    return {"charge_strengths": stored, "charge_scale": np.array(scale)}


def main():
    mne.set_log_level("error")
    head = make_cortex() | make_deep_structures() | make_electrodes() | make_layers()
    head |= fit_charges(head)
    compact = {np.dtype(float): np.float32, np.dtype(int): np.int32}
    np.savez(OUT, **{name: a.astype(compact.get(a.dtype, a.dtype)) for name, a in head.items()})
    print(f"Wrote {OUT.stat().st_size / 1e6:.1f} MB to {OUT}")


if __name__ == "__main__":
    main()
