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

    left, right = forward["src"]
    points = np.vstack([space["rr"][space["vertno"]] for space in (left, right)])
    normals = np.vstack([space["nn"][space["vertno"]] for space in (left, right)])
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
    spaces = [_source_space(head.cortex, side) for side in (0, 1)]
    origin, *axes = head_to_mni(np.vstack([np.zeros(3), np.eye(3)])) / 1e3
    to_mri = np.eye(4)
    to_mri[:3] = np.column_stack([*(axes - origin), origin])
    with mne.use_log_level("error"):
        # MNE lays the model out around a sphere that holds every source; the gains are then ours.
        sphere = mne.make_sphere_model((0.0, 0.0, 0.04), 0.15)
        trans = mne.transforms.Transform("head", "mri", to_mri)
        forward = mne.make_forward_solution(info, trans, mne.SourceSpaces(spaces), sphere)
    gains = (head.lead_field @ to_mri[:3, :3]).reshape(len(head.channels), -1)
    forward["sol"]["data"] = gains
    forward["_orig_sol"] = gains.copy()
    return forward


def source_estimate(
    cortex: Cortex, values: Floats, start_s: float = 0.0, sfreq: float = 1.0
) -> mne.SourceEstimate:
    """Return each source's value, or its course, as MNE's source estimate."""
    numbers = np.asarray(cortex.vertex_numbers)
    vertices = [numbers[cortex.hemisphere == side] for side in (0, 1)]
    courses = values.reshape(len(values), -1)
    return mne.SourceEstimate(
        courses, vertices, tmin=start_s, tstep=1 / sfreq, subject=cortex.subject
    )


def _source_space(cortex: Cortex, side: int) -> dict:
    """Return one hemisphere as MNE describes a surface source space."""
    fiff = mne.io.constants.FIFF
    sources = np.flatnonzero(cortex.hemisphere == side)
    is_on_this_side = cortex.hemisphere[cortex.triangles[:, 0]] == side
    triangles = cortex.triangles[is_on_this_side] - sources[0]
    return {
        "id": fiff.FIFFV_MNE_SURF_RIGHT_HEMI if side else fiff.FIFFV_MNE_SURF_LEFT_HEMI,
        "type": "surf",
        "coord_frame": fiff.FIFFV_COORD_MRI,
        "subject_his_id": cortex.subject,
        "np": len(sources),
        "nuse": len(sources),
        "rr": cortex.positions_mm[sources] / 1e3,
        "nn": cortex.normals[sources],
        "inuse": np.ones(len(sources), int),
        "vertno": sources - sources[0],
        "tris": triangles,
        "use_tris": triangles,
        "ntri": len(triangles),
        "nuse_tri": len(triangles),
        "nearest": None,
        "nearest_dist": None,
        "pinfo": None,
        "patch_inds": None,
        "dist": None,
        "dist_limit": None,
    }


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
    vertices = space["tris"] if space["use_tris"] is None else space["use_tris"]
    triangles = index[vertices]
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
