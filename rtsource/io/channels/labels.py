"""What a channel's label and type say: its 10-05 site, or that it is not EEG."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["eeg", "eog", "ecg", "emg", "trigger", "counter", "other"]

BIDS_TYPES: dict[Kind, str] = {
    "eeg": "EEG",
    "eog": "EOG",
    "ecg": "ECG",
    "emg": "EMG",
    "trigger": "TRIG",
    "counter": "MISC",
    "other": "MISC",
}
VOLTAGES: tuple[Kind, ...] = ("eeg", "eog", "ecg", "emg")
EARS = frozenset({"A1", "A2", "M1", "M2"})

_OLD_NAMES = {"t3": "T7", "t4": "T8", "t5": "P7", "t6": "P8"}
_REFERENCE = re.compile(r"v?ref\w*|le|re|ar|avg?|car|cle|cms|gnd|g2|org|[am]1[+_ ]?[am]2|[am]12")
_PREFIX = re.compile(r"^(eeg|raw)[\s._:-]+(?=\S)", re.IGNORECASE)


def _sites() -> Iterable[str]:
    """Yield the names of the 10-05 system: a row, a number or z, and h for half a step."""
    yield from (*EARS, "Nz", "O9", "O10")
    for rows, numbers in (
        ("AFp AF AFF F P PPO PO POO", range(1, 11)),
        ("FFC FC FCC C CCP CP CPP", range(1, 7)),
        ("FFT FT FTT T TTP TP TPP", range(7, 11)),
        ("Fp O OI I", range(1, 3)),
    ):
        for row in rows.split():
            for number in numbers:
                yield f"{row}{number}"
                yield f"{row}{number}h"
            if numbers.start == 1:
                yield f"{row}z"


_SITES = {site.casefold(): site for site in _sites()} | _OLD_NAMES

# The first match wins. Each is searched for in the words and numbers of a label or a type.
_NOT_EEG: dict[Kind, str] = {
    "eog": r"eog|\b(loc|roc|[hv]eo[lru]?|hl|hr|va|vb|eye)\b|^(lo|io|so) [12]$",
    "ecg": r"e[ck]g",
    "emg": r"emg|\bchin\b",
    "counter": r"count|\b(sample|packet|package|frame|seq) ?(index|num|number|no|id|nr)\b"
    r"|^(index|samples?|seq|sequence)$",
    "trigger": r"trig|marker(?! ?(index|type))|digital ?(io|in)|^(digital|stimulus)$"
    r"|\b(trg|stim?|status|din|events?|ttl|mrk)\b",
    "other": "|".join(
        [
            r"time|clock|sync|^t$",
            r"\bacc|gyr|quat|\bmag\b|^[xyz]( [1-9])?$",
            r"\b(aux|aib|pib|erg|bip|dc|pol)\b|analog|digital|^exg?( \d+)?$",
            r"\b(gsr|eda|ppg|ibi|bio|audio)\b|resp|temp|plet|pulse|photic|s[ap]o ?2",
            r"\b(cq|eq|hsi|cm)\b|rawcq|batt|interpol|valid|imped|quality|head ?band",
            r"\b(delta|theta|alpha|beta|gamma|pow|bursts|suppr)\b",
            r"misc|annot|not used|\bother\b|^(meg|grad|eyegaze|pupil|hbo|hbr|syst|chpi)$",
        ]
    ),
}


def site(label: str) -> str | None:
    """Return the 10-05 spelling of a bare label, or None if it names no site."""
    return _SITES.get(label.casefold())


def non_eeg_kind(text: str) -> Kind | None:
    """Return the kind that a label or a type names, unless that is EEG or unknown."""
    words = " ".join(re.findall(r"[a-z]+|\d+", text.casefold()))
    for kind, pattern in _NOT_EEG.items():
        if re.search(pattern, words):
            return kind
    return None


def is_bipolar(name: str) -> bool:
    """Return whether a name is that of one site against another, such as ``Fp1-F7``."""
    first, _, second = name.partition("-")
    return bool(site(first) and site(second))


def standard_names(labels: Sequence[str]) -> list[str]:
    """Return labels in 10-05 spelling, less their padding, prefix and common reference."""
    names = [standard_name(label) for label in labels]
    pairs = [name.split("-") for name in names if is_bipolar(name)]
    references = {second for first, second in pairs if first not in EARS}
    have_one_reference = len(pairs) > 2 and len(references) == 1
    if have_one_reference:
        return [name.split("-")[0] if _is_against(name, references) else name for name in names]
    return names


def standard_name(label: str) -> str:
    """Return one label in 10-05 spelling: ``EEG T3-REF`` is ``T7``, and ``FP1-F7`` ``Fp1-F7``."""
    tidy = " ".join(label.replace("\0", " ").split())
    bare = _PREFIX.sub("", tidy).strip(". ")
    parts = re.split("[-:_]", bare, maxsplit=1)
    first = parts[0].strip(". ")
    second = parts[1].strip(". ") if len(parts) > 1 else ""
    electrode = site(first)
    reference = site(second)
    if _REFERENCE.fullmatch(second.casefold()) and first:
        return electrode or first
    if electrode and reference:
        is_against_an_ear = reference in EARS and electrode not in EARS
        return electrode if is_against_an_ear else f"{electrode}-{reference}"
    if electrode and not second:
        return electrode
    return tidy if bare.isdigit() else bare


def unique(names: Sequence[str]) -> list[str]:
    """Return the names, with a number after the second and later of each."""
    taken = set(names)
    seen = Counter[str]()
    result = []
    for name in names:
        seen[name] += 1
        if seen[name] > 1:
            while f"{name}_{seen[name]}" in taken:
                seen[name] += 1
            name = f"{name}_{seen[name]}"
            taken.add(name)
        result.append(name)
    return result


def _is_against(name: str, references: set[str]) -> bool:
    return is_bipolar(name) and name.split("-")[1] in references
