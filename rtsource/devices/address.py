"""From the address that a user gives to the fields by which BrainFlow finds that board."""

import re
import sys

from rtsource.core.errors import ConfigError
from rtsource.devices.models import Link

_COMMA_OUTSIDE_BRACES = re.compile(r",(?![^{]*\})")  # some boards take JSON as other_info
_SERIAL_PORT = re.compile(r"(\\\\\.\\)?COM\d+|/\S+", re.IGNORECASE)
_MAC = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}", re.IGNORECASE)
_UUID = re.compile(r"\w{8}(-\w{4}){3}-\w{12}")  # macOS gives one in place of a Bluetooth address
_IP = re.compile(r"(\d+\.\d+\.\d+\.\d+)(?::(\d+))?")
_ANY_BOARDS_FIELDS = ("other_info", "timeout")
_LIMITS = {"ip_port": 65_535, "timeout": 600}
_WIFI_SHIELD_PORT = "6987"  # the shield sends to this port of ours, and any free one will do
_WORDS = {
    "serial_port": "serial port",
    "mac_address": "Bluetooth address",
    "serial_number": "name or serial number",
    "ip_address": "IP address",
    "ip_port": "IP port",
}


def parse_address(address: str, device: str, link: Link) -> dict[str, str]:
    """Return the fields that an address gives, by their names in ``BrainFlowInputParams``.

    Its parts have commas between them. A part is known by its shape, or is ``field=value``.
    """
    fields: dict[str, str] = {}
    for part in _COMMA_OUTSIDE_BRACES.split(address):
        for field, value in _read_part(part.strip(), link).items():
            if field not in (*link.fields, *_ANY_BOARDS_FIELDS):
                what = _WORDS.get(field, f"field {field!r}")
                raise ConfigError(
                    f"The device {device} is not found by a {what}, so {part.strip()!r} would be "
                    f"ignored. {how_to_address(link)}"
                )
            if field in fields:
                raise ConfigError(
                    f"`address={address}` gives the {_WORDS.get(field, field)} twice. "
                    f"{how_to_address(link)}"
                )
            fields[field] = _checked(field, value)
    for field in link.required:
        if field not in fields:
            raise ConfigError(
                f"The device {device} needs its {_WORDS[field]}. {how_to_address(link)}"
            )
    if "ip_port" in link.fields and "ip_address" in link.chosen_by:
        fields.setdefault("ip_port", _WIFI_SHIELD_PORT)
    return fields


def format_address(fields: dict[str, str]) -> str:
    """Return an address that :func:`parse_address` reads as these fields."""
    return ",".join(f"{field}={value}" for field, value in fields.items())


def how_to_address(link: Link) -> str:
    """Return a sentence that tells what ``address=`` takes for a board."""
    if not link.fields:
        return "Leave out `address=`."
    parts = [f"its {_WORDS[field]}" for field in link.required if field not in link.chosen_by]
    alternatives = link.chosen_by or [field for field in link.fields if field not in link.required]
    if alternatives:
        parts.append(" or ".join(f"its {_WORDS[field]}" for field in alternatives))
    text = f"`address=` takes {' and '.join(parts)}"
    if link.example:
        text += f", as in `address={link.example}`"
    return f"{text}."


def _read_part(part: str, link: Link) -> dict[str, str]:
    if not part:
        return {}
    if "=" in part:
        field, _, value = part.partition("=")
        return {field.strip(): value.strip()}
    if _SERIAL_PORT.fullmatch(part):
        return {"serial_port": part}
    if _MAC.fullmatch(part) or (_UUID.fullmatch(part) and "mac_address" in link.fields):
        return {"mac_address": part}
    ip = _IP.fullmatch(part)
    if ip is None:
        return {"serial_number": part}
    if ip[2] is None:
        return {"ip_address": ip[1]}
    return {"ip_address": ip[1], "ip_port": ip[2]}


def _checked(field: str, value: str) -> str:
    if field in _LIMITS and not (value.isdecimal() and 0 < int(value) <= _LIMITS[field]):
        raise ConfigError(
            f"The {field} in `address=` is {value!r}. Give a number from 1 to {_LIMITS[field]}."
        )
    if not value:
        raise ConfigError(f"The {field} in `address=` is empty. Give it, or leave it out.")
    if field == "mac_address":
        return _as_the_system_spells_it(value)
    return value


def _as_the_system_spells_it(bluetooth_address: str) -> str:
    """BrainFlow compares addresses as text, and only Windows reports them in lower case."""
    if _MAC.fullmatch(bluetooth_address):
        bluetooth_address = bluetooth_address.replace("-", ":")
    if sys.platform == "win32":
        return bluetooth_address.lower()
    return bluetooth_address.upper()
