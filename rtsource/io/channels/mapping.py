"""The one place that decides each column's name, kind and unit, for files and streams alike."""

import re
from dataclasses import dataclass, field
from itertools import compress
from typing import Literal

import numpy as np

from rtsource.core.errors import list_some
from rtsource.core.header import MAX_CHANNELS, MAX_SFREQ, Header, Overrides
from rtsource.core.problems import Problem
from rtsource.core.settings import Settings
from rtsource.core.signal import Floats, Samples, Signal
from rtsource.io.channels import column_shapes, labels, layouts, units
from rtsource.io.channels.labels import Kind

MIN_SFREQ = 40.0

_LEFT_OUT = ("", "-")
_ELECTRODE = re.compile(r"(?!ch)[a-z]{1,4}(\d{1,3}[a-z']?|z)(_\d+)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(Ch\d+)?")
_ANT_EQUIDISTANT_NAMES = frozenset({"L1", "R1", "LA1", "RA1", "LE1"})
_VAGUE_TYPES = ("", "eeg", "exg")


class ChannelMap(Settings):
    """What each column of a source is. The first three tuples have one entry for each column.

    Attributes
    ----------
    names
        Unique, and in 10-05 spelling where the label names a site.
    to_volts
        What to multiply a column by to get volts; 1 if it is not a voltage.
    bad
        The names that somebody has marked as bad.
    needs_reference
        Whether the source has subtracted no reference, as BioSemi's amplifiers do not.
    problems
        Every guess that was made, and every reason not to go on.
    """

    sfreq: float
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    to_volts: tuple[float, ...]
    bad: tuple[str, ...] = ()
    needs_reference: bool = False
    problems: tuple[Problem, ...] = ()

    def columns(self, kind: Kind) -> list[int]:
        """Return the columns of one kind."""
        return [column for column, found in enumerate(self.kinds) if found == kind]

    @property
    def eeg_channels(self) -> tuple[str, ...]:
        """The names of the EEG columns."""
        return tuple(self.names[column] for column in self.columns("eeg"))

    @property
    def other_channels(self) -> tuple[str, ...]:
        """The names of all the rest."""
        return tuple(
            name for name, kind in zip(self.names, self.kinds, strict=True) if kind != "eeg"
        )

    @property
    def bad_eeg(self) -> tuple[str, ...]:
        """The EEG channels that somebody has marked as bad."""
        return tuple(name for name in self.eeg_channels if name in self.bad)

    @property
    def signal(self) -> Signal:
        """The EEG columns, once in volts."""
        return Signal(self.sfreq, self.eeg_channels)

    @property
    def errors(self) -> list[str]:
        """The text of each problem that makes the source unusable."""
        return [problem.text for problem in self.problems if problem.severity == "error"]


def map_channels(
    header: Header,
    overrides: Overrides | None = None,
    first_rows: Samples | None = None,
    *,
    has_positions: bool = False,
) -> ChannelMap:
    """Decide what each column is. Nothing is raised: what is wrong is listed in ``problems``.

    Parameters
    ----------
    overrides
        ``labels`` names either every column (``-`` leaves one out) or just the EEG columns.
    first_rows
        Half a second or more of all columns, as sent. They may be flat or hold NaN. Without them
        the header is taken at its word.
    has_positions
        Whether the source brings its own electrode positions, so that none are asked for.
    """
    overrides = overrides or Overrides()
    sfreq = overrides.sfreq or header.sfreq
    refusals = _refusals(header, sfreq)
    rows = None
    rms = np.full(len(header.labels), np.nan)
    if first_rows is not None and len(first_rows) and not refusals:
        rows = np.asarray(first_rows, dtype=np.float64)
        rows = np.where(np.abs(rows) < 1e100, rows, np.nan)
        rms = units.band_rms(rows, sfreq)
        if not all(header.bad):
            rms[np.flatnonzero(header.bad)] = np.nan  # so that they have no say in the unit

    draft = _Draft(header=header, rows=rows, rms=rms, problems=refusals)
    draft.read_header()
    draft.read_values()
    if overrides.labels is not None:
        draft.take_labels(overrides.labels)
    draft.read_cap(overrides.montage, has_positions=has_positions or bool(overrides.montage))
    draft.settle_names()
    to_volts = draft.settle_units(overrides.unit)
    return ChannelMap(
        sfreq=sfreq,
        names=tuple(draft.names),
        kinds=tuple(draft.kinds),
        to_volts=to_volts,
        bad=tuple(compress(draft.names, header.bad)),
        needs_reference=not header.referenced,
        problems=tuple(draft.problems),
    )


def _refusals(header: Header, sfreq: float) -> list[Problem]:
    texts = []
    if header.sample_format == "string":
        texts.append("It carries text, such as markers, and no EEG. Choose the amplifier's stream.")
    elif sfreq <= 0:
        texts.append("No sampling rate is stated. Give it with `sfreq=`.")
    elif not MIN_SFREQ <= sfreq <= MAX_SFREQ:
        texts.append(
            f"The sampling rate is {sfreq:.4g} Hz, and raw EEG needs {MIN_SFREQ:g} to "
            f"{MAX_SFREQ:,.0f} Hz. If the rate is misstated, give the true one with `sfreq=`."
        )
    if len(header.labels) > MAX_CHANNELS:
        texts.append(
            f"There are {len(header.labels):,} channels, past the limit of {MAX_CHANNELS:,}. "
            "Send or save fewer."
        )
    return [Problem(severity="error", text=text) for text in texts]


@dataclass
class _Draft:
    """Names and kinds, as each kind of evidence in turn corrects them.

    Attributes
    ----------
    rows
        The first samples, or None if there are none to judge by.
    rms
        Each column's size, from :func:`units.band_rms`.
    """

    header: Header
    rows: Samples | None
    rms: Floats
    problems: list[Problem]
    names: list[str] = field(default_factory=list)
    kinds: list[Kind] = field(default_factory=list)
    doubts: dict[int, str] = field(default_factory=dict)
    """Why a column is not EEG, where the header would have it so."""

    @property
    def eeg(self) -> list[int]:
        return [column for column, kind in enumerate(self.kinds) if kind == "eeg"]

    def say(self, severity: Literal["note", "warning", "error"], text: str) -> None:
        self.problems.append(Problem(severity=severity, text=text))

    def leave_out(self, column: int, kind: Kind, reason: str) -> None:
        self.kinds[column] = kind
        self.doubts[column] = reason

    def read_header(self) -> None:
        """Name each column, and leave out of the EEG what its type, label or unit rules out."""
        stated = self._stated_labels()
        self.names = labels.standard_names(stated)
        self.kinds = ["eeg"] * len(stated)
        types = [text.strip().casefold() for text in self.header.types]
        is_equidistant_cap = bool(_ANT_EQUIDISTANT_NAMES & set(stated))
        any_volts = any(map(units.volts_per, self.header.units))
        for column, label in enumerate(stated):
            by_label = labels.non_eeg_kind(label)
            if is_equidistant_cap and re.fullmatch(r"Z\d", label):  # its midline, and no axis
                by_label = None
            by_type = self._kind_by_type(column, types)
            if by_type == "other":  # the label may say more
                self.kinds[column] = by_label or "other"
            elif by_type:
                self.kinds[column] = by_type
            elif by_label:
                self.leave_out(column, by_label, "label")
            elif self._has_other_unit(column, any_volts=any_volts):
                self.leave_out(column, "other", "unit")
        self._leave_out_strangers()

    def _stated_labels(self) -> list[str]:
        """Return the source's labels, or if it has none, those of an amplifier laid out like it."""
        stated = list(self.header.labels)
        layout = None if any(stated) else layouts.unlabelled_layout(self.header, self.rows)
        if layout is None:
            return stated
        device, usual = layout
        self.say("warning", f"The columns have no labels, and are read as those of {device}.")
        return usual

    def _kind_by_type(self, column: int, types: list[str]) -> Kind | None:
        """Return the kind that a column's stated type gives it, unless it may be EEG."""
        stated = types[column]
        # ExG is any electrode: the EEG itself on a BrainAmp, and the extra inputs on a BioSemi.
        if stated == "exg" and (labels.site(self.names[column]) or "eeg" not in types):
            return None
        kind = labels.non_eeg_kind(stated)
        if kind is None and stated not in _VAGUE_TYPES and "eeg" in types:
            return "other"
        return kind

    def read_values(self) -> None:
        """Leave out of the EEG the counters, clocks, triggers and sensors that the values show."""
        if self.rows is None:
            return
        eeg = self.eeg
        live = np.sort(self.rms[eeg][np.isfinite(self.rms[eeg])])
        typical = live[len(live) // 2] if len(live) else 0.0
        numbered_eeg = self._stated_eeg_without_names()
        for column in eeg:
            values = self.rows[:, column]
            if column_shapes.is_counter(values):
                self.leave_out(column, "counter", "values, which count up")
            elif labels.site(self.names[column]) or column in numbered_eeg:
                continue  # A known electrode that misbehaves is for the channel guard to judge.
            elif column_shapes.is_clock(values):
                self.leave_out(column, "other", "values, which tell the time")
            elif column_shapes.is_trigger(values):
                self.leave_out(column, "trigger", "values, which are pulses")
            elif column_shapes.is_motion(values, self.rms[column], typical):
                self.leave_out(column, "other", "values, which are those of a motion sensor")

    def take_labels(self, given: tuple[str, ...]) -> None:
        """Apply the user's labels, which are for every column or for the EEG alone."""
        width = len(self.names)
        if len(given) not in (width, len(self.eeg)):
            self.say(
                "error",
                f"`labels=` gives {len(given)} names, but there are {width} columns, of which "
                f"{len(self.eeg)} look like EEG. Name every column or only the EEG, with '-' for "
                "a column to leave out.",
            )
            return
        columns = range(width) if len(given) == width else self.eeg
        names = labels.standard_names(given)
        twice = sorted({n for n in names if names.count(n) > 1 and n not in _LEFT_OUT})
        if twice:
            self.say("error", f"`labels=` gives {list_some(twice)} twice. Name each column once.")
        stated = [self.names[column] for column in columns]
        moved = [
            f"{old} is now {new}"
            for old, new in zip(stated, names, strict=True)
            if old != new and labels.site(old) and labels.site(new)
        ]
        if moved:
            self.say(
                "warning", f"`labels=` overrides the source's own sites: {list_some(moved, 4)}."
            )
        for column, label, name in zip(columns, given, names, strict=True):
            if label.strip() in _LEFT_OUT:
                if self.kinds[column] == "eeg":
                    self.kinds[column] = "other"
                continue
            self.names[column] = name
            kind = labels.non_eeg_kind(label)
            if kind:
                self.kinds[column] = kind
                self.doubts.pop(column, None)
            elif self.kinds[column] != "counter":
                self.kinds[column] = "eeg"
                self.doubts.pop(column, None)

    def read_cap(self, montage: str | None, *, has_positions: bool) -> None:
        """Apply what is known of BioSemi's and EGI's caps, and warn of EEG with no positions."""
        sockets = layouts.biosemi_sockets(self.names)
        if sockets:
            self._name_sockets(sockets, montage)
        elif layouts.is_egi_net(self.names):
            for column in self.eeg:
                flat = self.rows is None or not np.nan_to_num(self.rows[:, column]).any()
                if flat and self.names[column] in ("Cz", "VREF", "Vertex Reference"):
                    self.leave_out(column, "other", "place as an EGI net's reference, always 0")
        names = [self.names[column] for column in self.eeg]
        if any(map(labels.is_bipolar, names)):
            self.say(
                "warning",
                "The channels are bipolar pairs, which have no one position. Band power works; "
                "source estimation needs a recording against one reference.",
            )
        elif sockets and not has_positions:
            self.say(
                "warning",
                "The labels A1, A2, ... are BioSemi's sockets, not 10-20 sites, so any socket C3 "
                f"is written C03. Name the cap, as in `montage=biosemi{len(sockets)}`.",
            )
        elif any(names) and not (has_positions or any(map(labels.site, names))):
            self.say(
                "warning",
                f"The EEG channels ({list_some(names, most=3)}) have no 10-05 names. Give their "
                "sites with `labels=`, or their positions with `montage=`.",
            )

    def settle_names(self) -> None:
        """Give every column a name of its own, and tell which were left out of the EEG."""
        blank = [column for column in self.eeg if not self.names[column]]
        if blank:
            self.say(
                "warning",
                f"{len(blank)} EEG channels have no label, and are named by column, from "
                f"Ch{blank[0] + 1}. Give their sites with `labels=`.",
            )
        named = [name or f"Ch{column + 1}" for column, name in enumerate(self.names)]
        # EEG columns go first, so that they keep a name which another column shares.
        order = sorted(range(len(named)), key=lambda column: self.kinds[column] != "eeg")
        unique = labels.unique([named[column] for column in order])
        for column, name in zip(order, unique, strict=True):
            self.names[column] = name
        renamed = [self.names[column] for column in self.eeg if self.names[column] != named[column]]
        if renamed:
            self.say(
                "warning",
                f"Some labels occur twice, and the later ones are now {list_some(renamed)}. "
                "Give their true sites with `labels=`.",
            )
        for reason in dict.fromkeys(self.doubts.values()):
            names = [self.names[column] for column, why in self.doubts.items() if why == reason]
            self.say(
                "warning" if reason.startswith("values") else "note",
                f"Left out of the EEG by {reason}: {list_some(names)}.",
            )

    def settle_units(self, user_unit: str | None) -> tuple[float, ...]:
        """Return what to multiply each column by to get volts."""
        stated = units.stated_volts(self.header)
        eeg = self.eeg
        usual = 1.0
        if eeg:
            factors, problems = units.eeg_volts(self.header, eeg, user_unit, self.rms)
            if not any(problem.severity == "error" for problem in self.problems):
                self.problems += problems
            usual = factors[0]
            # Whatever corrects the EEG's unit holds for the eye and heart leads that share it.
            stated = [usual if volts == stated[eeg[0]] else volts for volts in stated]
            for column, factor in zip(eeg, factors, strict=True):
                stated[column] = factor
        elif self.header.sample_format != "string":
            self.say(
                "error",
                f"There is no EEG channel, only {list_some(self.names) or 'nothing'}. If some of "
                "those do hold EEG, give every column's name with `labels=`.",
            )
        to_volts = []
        for column, kind in enumerate(self.kinds):
            if kind in labels.VOLTAGES:
                to_volts.append(stated[column] or usual)
            elif kind == "other":
                to_volts.append(units.volts_per(self.header.units[column]) or 1.0)
            else:
                to_volts.append(1.0)
        return tuple(to_volts)

    def _stated_eeg_without_names(self) -> set[int]:
        """Return the columns that have no name but a number, and that the source says are EEG.

        Many programs give every column the type EEG, so it counts only if some have another.
        """
        types = [text.strip().casefold() for text in self.header.types]
        if all(stated in _VAGUE_TYPES for stated in types):
            return set()
        return {
            column
            for column, stated in enumerate(types)
            if stated == "eeg" and _NUMBERED.fullmatch(self.names[column])
        }

    def _has_other_unit(self, column: int, *, any_volts: bool) -> bool:
        """Return whether a column's unit is no voltage. An unknown one is none beside volts."""
        unit = self.header.units[column]
        if units.is_not_voltage(unit):
            return True
        is_scaled = bool(self.header.scales and self.header.scales[column])
        return any_volts and not (is_scaled or units.volts_per(unit) or units.is_unstated(unit))

    def _leave_out_strangers(self) -> None:
        """Among 10-05 sites, leave out what is not named like an electrode."""
        eeg = self.eeg
        n_sites = sum(bool(labels.site(self.names[column])) for column in eeg)
        if n_sites <= len(eeg) / 2:
            return
        for column in eeg:
            name = self.names[column]
            if name and not labels.site(name) and not _ELECTRODE.fullmatch(name):
                self.leave_out(column, "other", "label")

    def _name_sockets(self, sockets: list[int], montage: str | None) -> None:
        """Give BioSemi's sockets the sites of their cap, or else names that look like no site."""
        sites = layouts.biosemi_sites(montage)
        for column in sockets:
            name = self.names[column]
            if sites and name not in sites:
                self.leave_out(column, "other", f"having no electrode in the cap {montage}")
            if name in sites:
                self.names[column] = sites[name]
            elif (sites or not montage) and labels.site(name) and name not in labels.EARS:
                self.names[column] = f"{name[0]}0{name[1:]}"
