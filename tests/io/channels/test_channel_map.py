import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from rtsource.core.header import Overrides
from rtsource.io.channels.mapping import ChannelMap, map_channels
from rtsource.io.stream_xml import parse_header
from tests.io.sources import SITES, eeg_uv, header, said

EEG = [(name, "EEG", "microvolts") for name in SITES]
MUSE = [(name, "EEG", "microvolts") for name in ("TP9", "AF7", "AF8", "TP10", "Right AUX")]
INSIGHT = ("AF3", "T7", "Pz", "T8", "AF4")
BLANK = [("", "", "")]
RAMP = np.arange(250.0)


def mapped(channels, rows=None, overrides=None, **fields):
    """With no rows, every column looks like EEG, so that only the header can tell them apart."""
    rows = eeg_uv(len(channels)) if rows is None else rows
    return map_channels(header(*zip(*channels, strict=True), **fields), overrides, rows)


def typed_eeg(*labels):
    return [(label, "EEG", "microvolts") for label in labels]


def eeg_scale(channel_map):
    (scale,) = {channel_map.to_volts[column] for column in channel_map.columns("eeg")}
    return scale


@pytest.mark.parametrize(
    ("extras", "kinds"),
    [
        pytest.param(
            [("Skin", "AUX", "microvolts"), ("Markers", "EEG", ""), ("SampleCounter", "EEG", "")],
            ["other", "trigger", "counter"],
            id="actiCHamp",
        ),
        pytest.param(
            [
                ("ACC_X", "ACC", "milliGs"),
                ("DeviceTrigger", "Trigger", "integer"),
                ("STETriggerIn", "Trigger", "integer"),
                ("STESync", "EEG", ""),
            ],
            ["other", "trigger", "trigger", "other"],
            id="LiveAmp",
        ),
        pytest.param(
            [("65", "ExG", "microvolts"), ("triggerStream", "AUX", "code")],
            ["other", "trigger"],
            id="BrainAmp",
        ),
        pytest.param(
            [
                ("DI", "DigitalIOs", "16-bit mask"),
                ("D1", "digital", "unknown"),
                ("N", "Counter", "mod(samples,1000000)"),
            ],
            ["trigger", "trigger", "counter"],
            id="g.NEEDaccess",
        ),
        pytest.param(
            [*typed_eeg("Right AUX"), ("Secondary Timestamp (Base)", "timestamp", "seconds")],
            ["other", "other"],
            id="BlueMuse",
        ),
        pytest.param(
            typed_eeg("ACC30", "Packet Counter", "TRIGGER", "ExG 1"),
            ["other", "counter", "trigger", "other"],
            id="Cognionics",
        ),
        pytest.param(typed_eeg("GyroX", "GyroY", "GyroZ"), ["other"] * 3, id="mBrainTrain"),
        pytest.param(typed_eeg("X1", "CM", "TRG"), ["other", "other", "trigger"], id="DSI"),
        pytest.param(
            typed_eeg("EEG EKG1-REF", "EEG LOC-REF", "EEG 26-REF", "PHOTIC PH", "EEG A2-A1"),
            ["ecg", "eog", "other", "other", "other"],
            id="clinical",
        ),
        pytest.param(typed_eeg("EEG T1-REF", "CB1", "M2"), ["eeg"] * 3, id="unusual electrodes"),
    ],
)
def test_each_amplifiers_extra_channels_are_told_from_its_eeg(extras, kinds):
    channel_map = mapped(EEG + extras)
    assert channel_map.kinds == ("eeg",) * 8 + tuple(kinds)
    assert not channel_map.errors


def test_muses_auxiliary_input_is_left_out_aloud_though_it_is_typed_eeg():
    channel_map = mapped(MUSE, sfreq=256.0)
    assert channel_map.eeg_channels == ("TP9", "AF7", "AF8", "TP10")
    assert "Right AUX" in said(channel_map, "note")


@pytest.mark.parametrize("labelled", [True, False])
def test_a_five_electrode_headset_that_sends_nine_columns_has_five_eeg_channels(labelled):
    clock = (1.7e9 + RAMP / 128).astype(np.float32)
    pulses = 3.0 * (RAMP % 100 == 50)
    rows = np.column_stack([clock, RAMP % 128, pulses / 3, 4200 + eeg_uv(5), pulses])
    names = ("Timestamp", "Counter", "Interpolate", *INSIGHT, "HardwareMarker")
    channel_map = mapped(typed_eeg(*names if labelled else [""] * 9), rows, sfreq=128.0)
    assert channel_map.columns("eeg") == [3, 4, 5, 6, 7]
    assert channel_map.columns("counter") == [1]


def test_a_ramp_is_left_out_aloud_but_a_railed_lead_stays_for_the_guard_to_judge():
    rows = eeg_uv() + 60_000
    rows[:, 0], rows[:, 2] = (RAMP + 200) % 256, -187_500
    channel_map = mapped(BLANK * 8, rows)
    assert channel_map.kinds == ("counter", *["eeg"] * 7)
    assert "count up: Ch1" in said(channel_map, "warning")
    assert eeg_scale(channel_map) == 1e-6


def test_an_unlabelled_accelerometer_is_told_by_its_values():
    motion = np.repeat(np.random.default_rng(0).normal([0, 0.4, 0.9], 0.01, (25, 3)), 10, axis=0)
    channel_map = mapped(BLANK * 11, np.hstack([eeg_uv(), motion]))
    assert channel_map.columns("eeg") == list(range(8))


def test_a_unicorn_is_known_by_its_counter():
    rows = eeg_uv(17)
    assert len(mapped(BLANK * 17, rows, stream_type="Data").eeg_channels) == 17
    rows[:, 15] = RAMP + 5000
    channel_map = mapped(BLANK * 17, rows, stream_type="Data")
    assert channel_map.eeg_channels == ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
    assert "Unicorn" in said(channel_map, "warning")


def test_a_brainflow_table_has_its_eeg_after_the_counter():
    rows = np.zeros((250, 24))
    rows[:, 0], rows[:, 1:9], rows[:, 22] = RAMP, eeg_uv(), 1.7e9 + RAMP / 250
    channel_map = mapped(BLANK * 24, rows, Overrides(labels=SITES))
    assert channel_map.names[1:9] == channel_map.eeg_channels == SITES


@pytest.mark.parametrize("stated_type", ["EEG", "eeg", "", "signal", "Data", "ExG"])
def test_any_spelling_of_the_type_is_eeg(stated_type):
    assert map_channels(header(types=stated_type), None, eeg_uv()).eeg_channels == SITES


@pytest.mark.parametrize(
    ("unit", "volts"),
    [
        *[(unit, 1e-6) for unit in ("microvolts", "uV", "µV", "μV", "-6", "microV", "UV", "ÂµV")],
        *[("0", 1.0), ("volts", 1.0), ("mV", 1e-3), ("nV", 1e-9)],
    ],
)
def test_any_spelling_of_the_unit_is_understood(unit, volts):
    channel_map = map_channels(header(units=unit), None, eeg_uv() * 1e-6 / volts)
    assert (eeg_scale(channel_map), channel_map.problems) == (volts, ())


def test_neuroelectrics_names_and_nanovolts_are_read_without_the_channels_element():
    channels = "".join(f"<channel><name>{s}</name><unit>nV</unit></channel>" for s in SITES)
    xml = (
        "<info><channel_count>8</channel_count><nominal_srate>500</nominal_srate>"
        f"<desc>{channels}</desc></info>"
    )
    channel_map = map_channels(parse_header(xml), None, eeg_uv(sfreq=500) * 1e3)
    assert (channel_map.eeg_channels, eeg_scale(channel_map)) == (SITES, 1e-9)


@pytest.mark.parametrize(
    ("unit", "sample_format", "volts"),
    [("INT_16", "int16", 1e-7), ("counts", "int32", 1e-7), ("microvolts", "float32", 1e-6)],
)
def test_a_scaling_factor_applies_to_counts_only(unit, sample_format, volts):
    stated = header(units=unit, sample_format=sample_format, scales=(0.1,) * 8)
    rows = (eeg_uv() * 1e-6 / volts).astype(sample_format)
    assert eeg_scale(map_channels(stated, None, rows)) == pytest.approx(volts)


def test_counts_with_no_scale_need_the_size_of_a_count():
    stated, rows = header(units="counts"), np.round(eeg_uv() * 10)
    assert "`unit=" in said(map_channels(stated, None, rows), "error")
    assert eeg_scale(map_channels(stated, Overrides(unit="0.1uV"), rows)) == pytest.approx(1e-7)


@pytest.mark.parametrize(
    ("stated", "true", "scale"), [("microvolts", "V", 1e-6), ("mV", "uV", 1), ("uV", "nV", 1e3)]
)
def test_a_unit_that_the_amplitude_rules_out_is_an_error_with_its_cure(stated, true, scale):
    rows = eeg_uv() * scale
    assert f"`unit={true}` " in said(map_channels(header(units=stated), None, rows), "error")
    assert not map_channels(header(units=stated), Overrides(unit=true), rows).problems


def test_offset_drift_and_mains_hum_do_not_count_as_amplitude():
    times = RAMP[:125, None] / 250
    rows = eeg_uv(seconds=0.5) + 60_000 + 5000 * times + 3000 * np.sin(2 * np.pi * 50 * times)
    assert not map_channels(header(), None, rows).problems


def test_cognionics_impedance_carrier_does_not_count_as_amplitude():
    carrier = np.tile([0, 5000, 0, -5000], 125)[:, None]
    assert not map_channels(header(sfreq=500.0), None, eeg_uv(sfreq=500) + carrier).problems


def test_the_user_can_vouch_for_the_unit_of_a_very_large_signal():
    rows = eeg_uv() * 300
    assert "confirm it with `unit=" in said(map_channels(header(), None, rows), "error")
    assert not map_channels(header(), Overrides(unit="uV"), rows).errors


@pytest.mark.parametrize("unit", ["", "unknown"])
@pytest.mark.parametrize("volts", [1.0, 1e-3, 1e-6, 1e-9])
def test_an_absent_unit_is_inferred_aloud(unit, volts):
    channel_map = map_channels(header(units=unit), None, eeg_uv() * 1e-6 / volts)
    assert eeg_scale(channel_map) == volts
    assert "`unit=" in said(channel_map, "warning")


def test_an_absent_unit_is_not_guessed_between_two():
    assert "`unit=" in said(map_channels(header(units=""), None, eeg_uv() * 35), "error")


@pytest.mark.parametrize("value", [0.0, 187_500.0, np.nan, np.inf])
def test_a_start_with_no_signal_is_no_error(value):
    channel_map = map_channels(header(), None, np.full((250, 8), value))
    assert (channel_map.eeg_channels, channel_map.problems) == (SITES, ())


def test_a_few_nan_do_not_hide_a_wrong_unit():
    rows = eeg_uv() * 1e-6
    rows[::50] = np.nan
    assert "`unit=V` " in said(map_channels(header(), None, rows), "error")


def test_a_corrected_unit_holds_for_the_eye_channel_but_not_the_trigger():
    rows = eeg_uv(10) * 1e-6
    channel_map = mapped(EEG + typed_eeg("VEOG", "TRG"), rows, Overrides(unit="V"))
    assert channel_map.to_volts == (1.0,) * 10
    assert mapped(EEG + typed_eeg("VEOG", "TRG")).to_volts[8:] == (1e-6, 1.0)


def biosemi(banks):
    sockets = [f"{bank}{number}" for bank in banks for number in range(1, 33)]
    trigger, external = ("Trig1", "Trigger", "microvolts"), ("EX1", "EXG", "microvolts")
    return [trigger, *typed_eeg(*sockets), external]


def test_biosemis_socket_c3_is_not_taken_for_the_site():
    channel_map = mapped(biosemi("ABCD"), referenced=False)
    assert len(channel_map.eeg_channels) == 128
    assert "C3" not in channel_map.names
    assert "`montage=biosemi128`" in said(channel_map, "warning")
    assert (channel_map.kinds[0], channel_map.needs_reference) == ("trigger", True)


@pytest.mark.parametrize(
    ("cap", "banks"),
    [("biosemi16", "A"), ("biosemi32", "A"), ("biosemi64", "AB"), ("biosemi128", "ABCD")],
)
def test_naming_biosemis_cap_gives_the_names_of_mnes_montage(cap, banks):
    import mne

    channel_map = mapped(biosemi(banks), overrides=Overrides(montage=cap))
    assert list(channel_map.eeg_channels) == mne.channels.make_standard_montage(cap).ch_names


def test_egis_flat_cz_is_its_reference():
    net = typed_eeg(*(f"E{n}" for n in range(1, 33)), "Cz")
    rows = eeg_uv(35)
    rows[:, 32] = 0
    channel_map = mapped([*net, ("PIB1", "AUX", "microvolts"), ("DIN", "DIN", "uint16")], rows)
    assert channel_map.other_channels == ("Cz", "PIB1", "DIN")
    assert "`montage=" in said(channel_map, "warning")


def test_an_impedance_stream_and_a_marker_stream_have_no_eeg():
    assert "no EEG channel" in said(map_channels(header(units="kohms")), "error")
    assert "text" in said(map_channels(header(["x"], sample_format="string", sfreq=0)), "error")


def test_bipolar_names_are_kept_whole():
    channel_map = mapped(typed_eeg("FP1-F7", "F7-T3", "T3-T5"))
    assert channel_map.eeg_channels == ("Fp1-F7", "F7-T7", "T7-P7")
    assert "bipolar" in said(channel_map, "warning")


def test_labels_may_name_the_eeg_or_every_column():
    channels = typed_eeg("Ch0", "Ch1", "Ch2", "Counter")
    only_eeg = mapped(channels, overrides=Overrides(labels=("t3", "CZ", "heog")))
    assert only_eeg.names == ("T7", "Cz", "heog", "Counter")
    assert only_eeg.kinds == ("eeg", "eeg", "eog", "counter")
    every = mapped(channels, overrides=Overrides(labels=("Oz", "-", "Pz", "-")))
    assert every.eeg_channels == ("Oz", "Pz")


def test_labels_can_make_eeg_of_an_auxiliary_input_but_not_of_a_ramp():
    rows = eeg_uv(5)
    rows[:, 0] = RAMP
    channel_map = mapped(MUSE, rows, Overrides(labels=("TP9", "AF7", "AF8", "TP10", "Oz")))
    assert channel_map.eeg_channels == ("AF7", "AF8", "TP10", "Oz")


@pytest.mark.parametrize(
    ("overrides", "fields", "cause"),
    [
        (Overrides(labels=("Oz", "Pz")), {}, "2 names, but there are 8"),
        (Overrides(labels=("T3", "T7", *SITES[2:])), {}, "T7 twice"),
        (Overrides(unit="furlongs"), {}, "furlongs"),
        (None, {"sfreq": 0}, "`sfreq="),
        (None, {"sfreq": 1e9}, "100,000"),
    ],
)
def test_a_mistake_is_an_error_that_names_it(overrides, fields, cause):
    assert cause in said(map_channels(header(**fields), overrides, eeg_uv()), "error")


@given(
    st.lists(st.tuples(*[st.text(max_size=8) | st.sampled_from(["Cz", "uV"])] * 3), max_size=4),
    st.data(),
)
def test_any_header_and_rows_give_a_map_with_unique_names_that_can_be_stored(channels, data):
    channels = [("Oz", "", ""), *channels]
    channel_map = mapped(channels, data.draw(arrays(float, (60, len(channels)))))
    assert len(set(channel_map.names)) == len(channels)
    assert ChannelMap.model_validate_json(channel_map.model_dump_json()) == channel_map


def test_opening_recordings_imports_nothing_slow():
    code = "import sys, rtsource.store.opening; sys.exit('mne' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
