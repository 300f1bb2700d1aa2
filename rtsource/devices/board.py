"""One of BrainFlow's boards, described as an LSL stream would describe itself."""

import functools
import re
import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from rtsource.core.errors import ConfigError, StreamError, list_some, suggest
from rtsource.core.header import MAX_SFREQ, Header
from rtsource.core.problems import Problem
from rtsource.core.sample_counter import SampleCounter
from rtsource.core.signal import Floats
from rtsource.devices.address import format_address, how_to_address, parse_address
from rtsource.devices.columns import describe_columns
from rtsource.devices.library import DriverLog, brainflow, logging_driver
from rtsource.devices.models import MODELS, NEWER_MODEL

PLAYBACK = "playback:"

_BUFFER_S = 120
_SETTLING_S = 1.0  # before each setting that a board takes while it streams
_NUMERIC_FIELDS = ("ip_port", "timeout")


@functools.cache
def boards() -> dict[str, int]:
    """Return BrainFlow's number for each board that has EEG, by a name such as ``cyton_daisy``."""
    library = brainflow()
    return {
        board.name.casefold().replace("_board", ""): board.value
        for board in library.BoardIds
        if board >= library.BoardIds.SYNTHETIC_BOARD
        and library.BoardShim.get_board_descr(board.value).get("eeg_channels")
    }


class Board:
    """A board by its name, or by ``playback:`` and the name of the one that a file is from.

    Parameters
    ----------
    address
        What finds the board, as :func:`rtsource.devices.address.parse_address` reads it; or the
        file to play.
    settings
        Commands for BrainFlow's ``config_board``. They are sent each time that it is opened.
    """

    def __init__(self, device: str, address: str | None, settings: Sequence[str] = ()) -> None:
        name = device.strip().casefold().replace("-", "_").replace(" ", "_")
        self._is_playback = name.startswith(PLAYBACK)
        self._name = name.removeprefix(PLAYBACK)
        if self._name not in boards():
            raise ConfigError(
                f"There is no device {device!r}.{suggest(self._name, boards())} The devices are "
                f"{list_some(sorted(boards()), most=99)}."
            )
        self._model = MODELS.get(self._name, NEWER_MODEL)
        self._description = brainflow().BoardShim.get_board_descr(boards()[self._name])
        self._shim: Any = None
        self.settings = tuple(settings)
        address = address or ""
        if self._is_playback:
            self._check_file(Path(address))
            self._fields = {"file": address}
        else:
            self._fields = parse_address(address, self._name, self._model.link)
        columns = describe_columns(self._description, self._model)
        self.header = Header(
            name=name,
            sfreq=self._sfreq(),
            labels=tuple(column.label for column in columns),
            types=tuple(column.type for column in columns),
            units=tuple(column.unit for column in columns),
            stream_type="EEG",
            source_id=address,
            host=socket.gethostname(),
            simulated=self._name == "synthetic",
        )

    @property
    def address(self) -> str:
        """Its address, with the serial number that BrainFlow found if it had to search."""
        if self._is_playback:
            return self._fields["file"]
        return format_address(self._fields)

    @property
    def is_identified(self) -> bool:
        """Whether opening it again gives this same headset or none, and never a neighbour's."""
        link = self._model.link
        if self._is_playback or link.is_attached:
            return True
        return any(field in self._fields for field in link.chosen_by)

    @property
    def how_to_identify(self) -> str:
        """A sentence on what would make it identified."""
        if not self._model.link.chosen_by:
            return "rtsource knows no address that chooses one such headset."
        return how_to_address(self._model.link)

    @property
    def counter(self) -> SampleCounter | None:
        """Its sample counter, if it is known how that counts."""
        counting = self._model.counting
        if counting is None:
            return None
        return SampleCounter(
            column=self._description["package_num_channel"],
            step=counting.step,
            per_count=counting.per_count,
            count_range=counting.count_range,
        )

    def problems(self, *, has_labels: bool) -> list[Problem]:
        """Return what the operator must check, since the board cannot know it."""
        texts = []
        if self._model.has_loose_leads and "eeg_names" in self._description and not has_labels:
            texts.append(
                "The channels have BrainFlow's usual names for this board, whatever its wiring. "
                "If yours differs, give the sites with `labels=`."
            )
        if self._model.advice and not self.settings and not self._is_playback:
            texts.append(self._model.advice)
        if not self.is_identified:
            texts.append(
                "This is the first such headset that answered, so check that it is yours. If its "
                "link breaks, it is not searched for, since a neighbour's might answer instead. "
                + self.how_to_identify
            )
        return [Problem(severity="warning", text=text) for text in texts]

    def open(self) -> None:
        """Connect, which may take some seconds, send the settings, and start the acquisition."""
        library = brainflow()
        number = boards()[self._name]
        if self._is_playback:
            number = library.BoardIds.PLAYBACK_FILE_BOARD.value
        is_set_late = self._model.is_set_while_streaming and not self._is_playback
        with logging_driver() as log:
            try:
                self._shim = library.BoardShim(number, self._parameters())
                self._shim.prepare_session()
                found = self._serial_numbers_in(log)
                if not is_set_late:
                    self._send_settings(log, pause_s=0.0)
                self._shim.start_stream(round(_BUFFER_S * self.header.sfreq))
                if is_set_late:
                    self._send_settings(log, pause_s=_SETTLING_S)
            except library.BrainFlowError as error:
                reason = _reason(error, log)
                self.close()
                raise StreamError(
                    f"The device {self._name} cannot be opened. {reason} Switch it on, close any "
                    "other program that uses it, and check `address=`."
                ) from error
        # Where the search saw several, the log does not tell which one was taken.
        if len(found) == 1 and not self.is_identified:
            self._fields["serial_number"] = found.pop()

    def has_samples(self) -> bool:
        """Return whether rows are waiting to be read."""
        with suppress(brainflow().BrainFlowError):  # a board that has failed falls silent
            return bool(self._shim.get_board_data_count())
        return False

    def read(self) -> tuple[np.ndarray, Floats]:
        """Return the rows that have arrived, and their Unix times."""
        table = np.empty((len(self.header.labels), 0))
        if self.has_samples():
            with suppress(brainflow().BrainFlowError):
                table = self._shim.get_board_data()
        stamps = table[self._description["timestamp_channel"]].copy()
        return np.ascontiguousarray(table.T), stamps

    def close(self) -> None:
        """Let go of the board."""
        shim = self._shim
        self._shim = None
        with suppress(brainflow().BrainFlowError):
            if shim and shim.is_prepared():
                shim.release_session()

    def _parameters(self) -> Any:
        parameters = brainflow().BrainFlowInputParams()
        for field, value in self._fields.items():
            setattr(parameters, field, int(value) if field in _NUMERIC_FIELDS else value)
        if self._is_playback:
            parameters.master_board = boards()[self._name]
        return parameters

    def _serial_numbers_in(self, log: DriverLog) -> set[str]:
        pattern = self._model.link.named_in_log
        if not pattern:
            return set()
        names = {name.strip() for name in re.findall(pattern, log.text())}
        # Every Ganglion may call itself this, so it tells none from another.
        return set() if "Simblee" in names else names

    def _send_settings(self, log: DriverLog, *, pause_s: float) -> None:
        for setting in self.settings:
            time.sleep(pause_s)
            try:
                self._shim.config_board(setting)
            except UnicodeDecodeError:  # it was sent, and the board's answer is not text
                continue
            except brainflow().BrainFlowError as error:
                reason = _reason(error, log)
                self.close()
                raise StreamError(
                    f"The device {self._name} refuses the setting {setting!r}. {reason} "
                    "Correct `device_settings=`."
                ) from error

    def _sfreq(self) -> float:
        """Return the rate that the board has once it has taken the settings."""
        model = self._model
        sfreq = float(self._description["sampling_rate"])
        for setting in self.settings:
            stated = re.fullmatch(r"sampling_rate:\s*(\d{1,9})", setting)
            halvings = re.fullmatch(r"~(\d)", setting)
            if stated and model.takes_rate:
                sfreq = float(stated[1])
            elif halvings and model.fastest_sfreq:
                sfreq = model.fastest_sfreq / 2 ** int(halvings[1])
        if not 0 < sfreq <= MAX_SFREQ:
            raise ConfigError(f"`device_settings=` asks for a rate of {sfreq:g} Hz. Correct it.")
        return sfreq

    def _check_file(self, path: Path) -> None:
        """BrainFlow passes over every line of another board's file, and so would send nothing."""
        try:
            with path.open("rb") as file:
                lines = file.read(2**16).splitlines()[:20]
        except (OSError, ValueError) as error:
            raise ConfigError(
                f"There is no file {str(path)!r} to play. Give it as `address=`."
            ) from error
        n_rows = self._description["num_rows"]
        widths = [len(re.split(rb"[\t,]", line.strip(b" \t,"))) for line in lines]
        if n_rows not in widths:
            raise ConfigError(
                f"{path.name} is not a file that BrainFlow wrote for {self._name}: each line "
                f"should have {n_rows} numbers, with tabs or commas between them. Name its own "
                "board after 'playback:'."
            )


def _reason(error: Exception, log: DriverLog) -> str:
    """Return BrainFlow's own account of a failure."""
    return f"BrainFlow says: {'; '.join([*log.complaints(), str(error)])}."
