"""The label, type and unit of each row that a board sends."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from rtsource.devices.models import Model

_VOLTAGES = ("eog", "ecg", "emg", "eeg")
_SENSOR_UNITS = {"resistance": "ohms"}


class Column(NamedTuple):
    """One of BrainFlow's rows, which is a column of our samples."""

    label: str
    type: str
    unit: str = ""


def describe_columns(description: Mapping[str, Any], model: Model) -> list[Column]:
    """Name the rows of BrainFlow's description.

    That lists some rows under several headings. A Cyton's inputs may be used as EEG, EOG, ECG or
    EMG, and an ANT's carry resistances in its impedance mode. So each step here overwrites the
    last, and the EEG comes after the other uses.
    """
    columns = [Column(f"Other {row}", "Misc") for row in range(description["num_rows"])]
    for key, rows in description.items():
        sensor = key.removesuffix("_channels")
        if sensor != key and sensor not in _VOLTAGES:
            for number, row in enumerate(rows, start=1):
                unit = _SENSOR_UNITS.get(sensor, "")
                columns[row] = Column(f"{sensor.capitalize()} {number}", "Misc", unit)
    for row, (label, kind) in zip(
        description.get("other_channels", ()), model.other_rows, strict=False
    ):
        columns[row] = Column(label, kind)
    for voltage in _VOLTAGES:
        kind = voltage.upper()
        for number, row in enumerate(description.get(f"{voltage}_channels", ()), start=1):
            label = "" if kind == "EEG" else f"{kind} {number}"
            columns[row] = Column(label, kind, model.unit)
    if "eeg_names" in description:
        names = description["eeg_names"].split(",")
        for row, name in zip(description["eeg_channels"], names, strict=False):
            columns[row] = columns[row]._replace(label=name)
    if "battery_channel" in description:
        columns[description["battery_channel"]] = Column("Battery", "Misc")
    counter = Column("Counter", "Counter") if model.has_counter else Column("Package", "Misc")
    columns[description["package_num_channel"]] = counter
    columns[description["timestamp_channel"]] = Column("Timestamp", "Timestamp")
    columns[description["marker_channel"]] = Column("Marker", "Marker")
    return columns
