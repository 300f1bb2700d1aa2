"""Exchange with MNE: forward models in and out, and source estimates out."""

from dataclasses import replace

import mne
import numpy as np

from rtsource.core.errors import ModelError
from rtsource.core.signal import Floats
from rtsource.head.cortex import Cortex, template_cortex
from rtsource.head.model import Head
from rtsource.head.template import head_to_mni

MOST_SOURCES = 25_000


def head_from_forward(forward: mne.Forward, name: str = "The forward model") -> Head:
    """Return the head of a free-orientation EEG forward model on a cortical surface.

    Unless the brain is fsaverage, it is shifted and stretched onto the template, so that its MNI
    coordinates and its regions are approximate. The lead field stays the person's own.
    """
    _check(forward, name)
    with mne.use_log_level("error"):
        forward = mne.pick_types_forward(forward, meg=False, eeg=True)
        forward = mne.convert_forward_solution(forward, surf_ori=False)
    to_mri = np.eye(4)
    if forward["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        to_mri = np.linalg.inv(forward["mri_head_t"]["trans"])
    rotation = to_mri[:3, :3].T

    spaces = left, right = forward["src"]
    points, normals = (np.vstack([s[key][s["vertno"]] for s in spaces]) for key in ("rr", "nn"))
    template = template_cortex()
    cortex = Cortex(
        positions_mm=1e3 * (points @ rotation + to_mri[:3, 3]),
        normals=normals @ rotation,
        triangles=np.vstack([_triangles(left), _triangles(right) + left["nuse"]]),
        hemisphere=np.repeat([0, 1], [left["nuse"], right["nuse"]]),
        region_index=np.empty(0, np.intp),
        region_names=template.region_names,
        subject=left.get("subject_his_id"),
        vertex_numbers=np.concatenate([left["vertno"], right["vertno"]]),
    )
    gains = np.asarray(forward["sol"]["data"], float).reshape(-1, cortex.n_sources, 3)
    return Head(tuple(forward["sol"]["row_names"]), _label(cortex, template), gains @ rotation)


def forward_from_template(info: mne.Info, head: Head) -> mne.Forward:
    """Return the template head, for the channels of ``info``, as MNE's forward model."""
    cortex = head.cortex
    fiff = mne.io.constants.FIFF
    spaces = []
    for side, name in enumerate([fiff.FIFFV_MNE_SURF_LEFT_HEMI, fiff.FIFFV_MNE_SURF_RIGHT_HEMI]):
        own = np.flatnonzero(cortex.hemisphere == side)
        tris = cortex.triangles[cortex.hemisphere[cortex.triangles[:, 0]] == side] - own[0]
        space = {"id": name, "type": "surf", "coord_frame": fiff.FIFFV_COORD_MRI}
        spaces.append(
            space
            | {"subject_his_id": cortex.subject, "np": len(own), "nuse": len(own)}
            | {"rr": cortex.positions_mm[own] / 1e3, "nn": cortex.normals[own]}
            | {"inuse": np.ones(len(own), int), "vertno": own - own[0]}
            | {"tris": tris, "use_tris": tris, "ntri": len(tris), "nuse_tri": len(tris)}
            | dict.fromkeys(["nearest", "nearest_dist", "pinfo", "patch_inds", "dist"])
            | {"dist_limit": None}
        )
    origin, *axes = head_to_mni(np.vstack([np.zeros(3), np.eye(3)])) / 1e3
    to_mri = np.eye(4)
    to_mri[:3] = np.column_stack([*(axes - origin), origin])
    with mne.use_log_level("error"):
        # MNE lays the model out around a sphere that holds every source; the gains are then ours.
        sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.15)
        trans = mne.transforms.Transform("head", "mri", to_mri)
        forward = mne.make_forward_solution(info, trans, mne.SourceSpaces(spaces), sphere)
    gains = (head.lead_field @ to_mri[:3, :3]).reshape(len(head.channels), -1)
    forward["sol"]["data"], forward["_orig_sol"] = gains, gains.copy()
    return forward


def source_estimate(
    cortex: Cortex, values: Floats, start_s: float = 0.0, sfreq: float = 1.0
) -> mne.SourceEstimate:
    """Return each source's value, or its course, as MNE's source estimate."""
    numbers = np.asarray(cortex.vertex_numbers)
    vertices = [numbers[cortex.hemisphere == side] for side in (0, 1)]
    courses = values.reshape(len(values), -1)
    return mne.SourceEstimate(courses, vertices, start_s, 1 / sfreq, subject=cortex.subject)


def _check(forward: mne.Forward, name: str) -> None:
    if not isinstance(forward, mne.Forward):
        problem = f"is a {type(forward).__name__}. Give an mne.Forward, or its file"
    elif not len(mne.pick_types(forward["info"], eeg=True)):
        problem = "has no EEG channels. Make it with eeg=True"
    elif forward["src"].kind != "surface" or not all(len(_triangles(s)) for s in forward["src"]):
        problem = "has no cortical mesh. Make it with setup_source_space(spacing='oct6' or 'ico4')"
    elif mne.forward.is_fixed_orient(forward, orig=True):
        problem = "has fixed orientations. Save it before convert_forward_solution"
    elif forward["nsource"] > MOST_SOURCES:
        problem = f"has {forward['nsource']} sources, over {MOST_SOURCES}. Use spacing='oct6'"
    elif not np.isfinite(forward["sol"]["data"]).all():
        problem = "has gains that are not finite. Make it again"
    else:
        return
    raise ModelError(f"{name} {problem}.")


def _triangles(space: dict) -> np.ndarray:
    """Return the triangles between a hemisphere's sources, numbered as those are."""
    index = np.full(space["np"], -1)
    index[space["vertno"]] = np.arange(space["nuse"])
    triangles = index[space["tris"] if space["use_tris"] is None else space["use_tris"]]
    # Sources too near the skull are missing from a forward model, and so are their triangles.
    return triangles[(triangles >= 0).all(axis=1)]


def _label(cortex: Cortex, template: Cortex) -> Cortex:
    """Give each source the region of the template's nearest source on the same side."""
    positions = cortex.positions_mm
    target = template.positions_mm
    if cortex.subject != template.subject:
        stretch = target.std(axis=0) / positions.std(axis=0)
        positions = target.mean(axis=0) + stretch * (positions - positions.mean(axis=0))
    placed = replace(cortex, positions_mm=positions)
    return replace(placed, region_index=template.region_index[template.nearest_sources(placed)])
