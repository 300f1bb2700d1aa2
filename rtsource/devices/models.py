"""What BrainFlow's source and manual say about each board, beyond its own description of the rows.

No hardware was run for this table. A test checks it against the descriptions, and fails when
BrainFlow gains a board that is not here.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from rtsource.core.sample_counter import CountRange

Field: TypeAlias = Literal["serial_port", "mac_address", "serial_number", "ip_address", "ip_port"]


@dataclass(frozen=True)
class Counting:
    """A board's counter, as :class:`rtsource.core.sample_counter.SampleCounter` describes one."""

    step: int = 1
    per_count: int = 1
    count_range: CountRange | None = None


@dataclass(frozen=True)
class Link:
    """How BrainFlow finds a board.

    Attributes
    ----------
    fields
        The fields of ``BrainFlowInputParams`` that its driver reads.
    required
        Those that the user must give.
    chosen_by
        Any one of these makes the driver take one particular headset. With none of them, it takes
        whichever answers first.
    is_attached
        Whether no other headset can answer, because this one is wired or paired to the computer.
    example
        An address, for messages.
    named_in_log
        A pattern for the serial numbers that the driver logs as it searches.
    """

    fields: tuple[Field, ...] = ()
    required: tuple[Field, ...] = ()
    chosen_by: tuple[Field, ...] = ()
    is_attached: bool = False
    example: str = ""
    named_in_log: str = ""


@dataclass(frozen=True)
class Model:
    """One kind of board.

    Attributes
    ----------
    counting
        None if the source does not settle it. It is then learned from the first samples.
    has_counter
        False if the row that BrainFlow calls the package number does not count the EEG.
    unit
        That of its EEG, EOG, EMG and ECG.
    other_rows
        The label and the type of each of the first rows that BrainFlow only calls "other".
    has_loose_leads
        Whether its electrodes go wherever the user puts them, whatever BrainFlow names them.
    takes_rate
        Whether the setting ``sampling_rate:N`` sets its rate.
    fastest_sfreq
        If OpenBCI's setting ``~N`` sets its rate, the rate of ``~0``. Each step halves it.
    is_set_while_streaming
        Whether it heeds settings only once it has been started.
    advice
        What to tell a user who gives it no settings.
    """

    link: Link
    counting: Counting | None = None
    has_counter: bool = True
    unit: str = "microvolts"
    other_rows: tuple[tuple[str, str], ...] = ()
    has_loose_leads: bool = False
    takes_rate: bool = False
    fastest_sfreq: float | None = None
    is_set_while_streaming: bool = False
    advice: str = ""


_MAC = "F4:0E:11:75:76:78"
_SERIAL_PORT = Link(
    fields=("serial_port",), required=("serial_port",), is_attached=True, example="COM3"
)
_BLUETOOTH = Link(
    fields=("mac_address", "serial_number"),
    chosen_by=("mac_address", "serial_number"),
    example=_MAC,
)
_PAIRED_BLUETOOTH = Link(fields=("mac_address",), chosen_by=("mac_address",), example=_MAC)
_DONGLE = Link(
    fields=("serial_port", "mac_address"),
    required=("serial_port",),
    chosen_by=("mac_address",),
    example=f"COM3,{_MAC}",
)
_MUSE_DONGLE = Link(
    fields=("serial_port", "serial_number"),
    required=("serial_port",),
    chosen_by=("serial_number",),
    example="COM3,Muse-1A2B",
)
_WIFI_SHIELD = Link(
    fields=("ip_address", "ip_port"), chosen_by=("ip_address",), example="192.168.4.1:6987"
)
_SERIAL_NUMBER = Link(fields=("serial_number",), chosen_by=("serial_number",), example="SERIAL")
# Without a serial number, this driver mixes the samples of every headset on the network.
_BROADCAST = Link(
    fields=("serial_number", "ip_port"),
    required=("serial_number",),
    chosen_by=("serial_number",),
    example="DEVICE_ID",
)

_ONE_BYTE = CountRange(0, 256)
_EACH_SAMPLE = Counting(count_range=_ONE_BYTE)
_TRIGGER = (("Trigger", "Trigger"),)

_CYTON = Model(_SERIAL_PORT, _EACH_SAMPLE, has_loose_leads=True)
_CYTON_WIFI = Model(_WIFI_SHIELD, _EACH_SAMPLE, has_loose_leads=True, fastest_sfreq=16_000)
# Where a Ganglion wraps depends on its firmware, and on whether its accelerometer is on.
_GANGLION = Model(_DONGLE, Counting(per_count=2))
_MUSE_2016 = Model(
    replace(_BLUETOOTH, example="Muse-1A2B", named_in_log=r"identifier (Muse.*)"),
    Counting(per_count=12, count_range=CountRange(0, 2**16)),
)
_MUSE = replace(_MUSE_2016, other_rows=(("Right AUX", "Misc"),))
_EXPLORE = Model(_PAIRED_BLUETOOTH, Counting(per_count=16, count_range=_ONE_BYTE), takes_rate=True)
_NEUROSITY = Model(_BROADCAST, other_rows=_TRIGGER)
_ANT = Model(
    replace(_SERIAL_NUMBER, named_in_log=r"Found amplifier \(board name .*, serial (.+)\)!"),
    Counting(),
    unit="volts",
    other_rows=_TRIGGER,
    takes_rate=True,
)
_FAST_ANT = replace(
    _ANT,
    advice="This amplifier starts at 16 kHz, which is faster than rtsource has been tested at. "
    "Choose its rate, as in `device_settings=sampling_rate:500`.",
)
_KNIGHT = Model(
    _SERIAL_PORT,
    is_set_while_streaming=True,
    advice="This board's channels are off until they are switched on, as in "
    "`device_settings=chon_1_12,rldadd_1,chon_2_12,rldadd_2`.",
)

MODELS: dict[str, Model] = {
    "synthetic": Model(Link(is_attached=True), _EACH_SAMPLE),
    # OpenBCI
    "cyton": _CYTON,
    "cyton_daisy": replace(_CYTON, counting=Counting(step=2, count_range=_ONE_BYTE)),
    "cyton_wifi": _CYTON_WIFI,
    "cyton_daisy_wifi": replace(_CYTON_WIFI, counting=None),
    "ganglion": _GANGLION,
    "ganglion_native": replace(
        _GANGLION, link=replace(_BLUETOOTH, named_in_log=r"identifier (Ganglion.*|Simblee.*)")
    ),
    "ganglion_wifi": Model(_WIFI_SHIELD, fastest_sfreq=25_600),
    "galea": Model(Link(fields=("ip_address",), chosen_by=("ip_address",), example="192.168.4.1")),
    # Muse
    "muse_2016": _MUSE_2016,
    "muse_2": _MUSE,
    "muse_s": _MUSE,
    "muse_2016_bled": replace(_MUSE_2016, link=_MUSE_DONGLE),
    "muse_2_bled": replace(_MUSE, link=_MUSE_DONGLE),
    "muse_s_bled": replace(_MUSE, link=_MUSE_DONGLE),
    # Its package number runs over the packets of all its sensors, in uneven steps.
    "muse_s_athena": Model(_MUSE.link, has_counter=False),
    # Mentalab
    "explore_4_chan": replace(_EXPLORE, counting=Counting(per_count=33, count_range=_ONE_BYTE)),
    "explore_8_chan": _EXPLORE,
    "explore_plus_8_chan": replace(_EXPLORE, counting=None),
    "explore_plus_32_chan": replace(_EXPLORE, counting=None),
    # Neurosity
    "crown": _NEUROSITY,
    "notion_1": _NEUROSITY,
    "notion_2": _NEUROSITY,
    # ANT Neuro
    **{f"ant_neuro_ee_{n}": _ANT for n in (211, 212, 213, 214, 215, 411, 430, 511)},
    **{f"ant_neuro_ee_{n}": _FAST_ANT for n in (221, 222, 223, 224, 225)},
    # Others
    "aavaa_v3": Model(_BLUETOOTH),
    # The board is set up to call this computer, whose own address these fields give.
    "biolistener": Model(Link(fields=("ip_address", "ip_port"), is_attached=True)),
    "brainalive": Model(_BLUETOOTH),
    "brainbit": Model(_SERIAL_NUMBER),
    "brainbit_bled": Model(_DONGLE),
    "callibri_eeg": Model(Link()),
    "enophone": Model(_PAIRED_BLUETOOTH),
    "freeeeg32": Model(_SERIAL_PORT),
    "freeeeg128": Model(_SERIAL_PORT),
    "ironbci_32": Model(_SERIAL_PORT),
    "neuropawn_knight": _KNIGHT,
    "neuropawn_knight_imu": _KNIGHT,
    "ntl_wifi": Model(_WIFI_SHIELD, has_loose_leads=True),
    "ob3000_24_channels": Model(_BLUETOOTH),
    "ob5000_8_channels": Model(_BLUETOOTH),
    "pieeg": Model(
        replace(_SERIAL_PORT, required=(), example="/dev/spidev0.0"), has_loose_leads=True
    ),
    "synchroni_octo_8_channels": Model(_BLUETOOTH),
    "synchroni_pento_8_channels": Model(_BLUETOOTH),
    "synchroni_trio_3_channels": Model(_BLUETOOTH),
    "synchroni_uno_1_channels": Model(_BLUETOOTH),
    "unicorn": Model(
        replace(
            _SERIAL_NUMBER,
            example="UN-2021.05.36",
            named_in_log=r"Use device with id (\S+)\. To select",
        ),
        Counting(),
        other_rows=(("Validation", "Misc"),),
    ),
}

NEWER_MODEL = Model(
    Link(fields=("serial_port", "mac_address", "serial_number", "ip_address", "ip_port"))
)
"""A board of a later BrainFlow. Nothing is assumed, so not that an address chooses it either."""
