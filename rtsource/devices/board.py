"""One of BrainFlow's boards, described as an LSL stream would describe itself."""

import functools
import re
import socket
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from rtsource.core.errors import (
    ConfigError,
    MissingDependencyError,
    StreamError,
    list_some,
    suggest,
)
from rtsource.core.header import Header
from rtsource.core.problems import Problem
from rtsource.core.signal import Floats

PLAYBACK = "playback:"

_BUFFER_S = 120
_MARKERS = "marker_channel"
_STAMPS = "timestamp_channel"
_SINGLE_ROWS = {"package_num_channel": "Counter", _STAMPS: "Timestamp", _MARKERS: "Marker"}
_LOOSE_LEADS = ("cyton", "ntl", "pieeg")
_SERIAL_PORT = re.compile(r"COM\d+|/dev/[\w./:-]+", re.IGNORECASE)
_MAC = re.compile(r"(\w\w[:-]){5}\w\w|\w{8}(-\w{4}){3}-\w{12}")  # macOS gives a UUID instead
_IP = re.compile(r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?")


@functools.cache
def _brainflow() -> ModuleType:
    try:
        from brainflow import board_shim

        board_shim.BoardShim.disable_board_logger()
    except (ImportError, OSError) as error:
        raise MissingDependencyError(
            "A headset without LSL is read through BrainFlow, which did not load. Install it with "
            f"""'pip install "rtsource[devices]"'. Cause: {error}"""
        ) from error
    return board_shim


@functools.cache
def boards() -> dict[str, int]:
    """Return BrainFlow's number for each board that has EEG, by a name such as ``cyton_daisy``."""
    brainflow = _brainflow()
    return {
        board.name.casefold().replace("_board", ""): board.value
        for board in brainflow.BoardIds
        if board >= -1 and brainflow.BoardShim.get_board_descr(board.value).get("eeg_channels")
    }


class Board:
    """A board by its name, or by ``playback:`` and the name of the one that a file is from.

    ``address`` is a serial port, a Bluetooth or IP address, a serial number, or that file.
    """

    def __init__(self, device: str, address: str | None) -> None:
        brainflow = _brainflow()
        name = device.casefold().replace("-", "_").replace(" ", "_")
        self._is_playback = name.startswith(PLAYBACK)
        name = name.removeprefix(PLAYBACK)
        if name not in boards():
            raise ConfigError(
                f"There is no device {device!r}.{suggest(name, boards())} The devices are "
                f"{list_some(sorted(boards()), most=99)}."
            )
        self._name = name
        self._rows = brainflow.BoardShim.get_board_descr(boards()[name])
        self._parameters = self._read_address(address or "")
        self._shim: Any = None
        self.header = self._describe(address or "")

    @property
    def problems(self) -> list[Problem]:
        """What the operator must check, since the board cannot know it."""
        text = (
            "The channels have BrainFlow's usual names for this board, whatever its wiring. "
            "If yours differs, give the sites with `labels=`."
        )
        is_loose = self._name.startswith(_LOOSE_LEADS) and "eeg_names" in self._rows
        return [Problem(severity="warning", text=text)] if is_loose else []

    def open(self) -> None:
        """Connect, which may take some seconds, and start the acquisition."""
        brainflow = _brainflow()
        played = brainflow.BoardIds.PLAYBACK_FILE_BOARD.value
        try:
            number = played if self._is_playback else boards()[self._name]
            self._shim = brainflow.BoardShim(number, self._parameters)
            self._shim.prepare_session()
            self._shim.start_stream(round(_BUFFER_S * self.header.sfreq))
        except brainflow.BrainFlowError as error:
            self.close()
            raise StreamError(
                f"The device {self._name} cannot be opened ({error}). Switch it on, close any "
                "other program that uses it, and give its port or address with `address=`."
            ) from error

    def read(self) -> tuple[np.ndarray, Floats]:
        """Return the rows that have arrived, and their Unix times."""
        table = np.empty((len(self.header.labels), 0))
        with suppress(_brainflow().BrainFlowError):  # a board that has failed falls silent
            if self._shim.get_board_data_count():
                table = self._shim.get_board_data()
        return np.ascontiguousarray(table.T), table[self._rows[_STAMPS]].copy()

    def close(self) -> None:
        """Let go of the board."""
        shim = self._shim
        self._shim = None
        with suppress(_brainflow().BrainFlowError):
            if shim and shim.is_prepared():
                shim.release_session()

    def _read_address(self, address: str) -> Any:
        parameters = _brainflow().BrainFlowInputParams()
        if self._is_playback:
            if not Path(address).is_file():
                raise ConfigError(f"There is no file {address!r} to play. Give it as `address=`.")
            parameters.file = address
            parameters.master_board = boards()[self._name]
        elif _SERIAL_PORT.fullmatch(address):
            parameters.serial_port = address
        elif _MAC.fullmatch(address):
            parameters.mac_address = address
        elif ip := _IP.fullmatch(address):
            parameters.ip_address = ip[1]
            parameters.ip_port = int(ip[2] or 0)
        else:
            parameters.serial_number = address
        return parameters

    def _describe(self, address: str) -> Header:
        rows = self._rows
        width = self._rows["num_rows"]
        columns = [(f"Other {row}", "Misc", "") for row in range(width)]
        for key, numbers in rows.items():
            # BrainFlow lists every voltage under ECG, EMG and EOG too.
            if key.endswith("_channels") and key[:3] not in ("ecg", "emg", "eog"):
                for count, row in enumerate(numbers, start=1):
                    columns[row] = f"{key.partition('_')[0].capitalize()} {count}", "Misc", ""
        names = [*rows.get("eeg_names", "").split(","), *[""] * width]
        for row, name in zip(rows["eeg_channels"], names, strict=False):
            columns[row] = name, "EEG", "microvolts"
        for key, name in _SINGLE_ROWS.items():
            columns[rows[key]] = name, name, ""
        labels, types, units = zip(*columns, strict=True)
        return Header(
            name=PLAYBACK * self._is_playback + self._name,
            sfreq=rows["sampling_rate"],
            labels=labels,
            types=types,
            units=units,
            stream_type="EEG",
            source_id=address,
            host=socket.gethostname(),
            simulated=self._name == "synthetic",
        )
