import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtsource.head.electrodes import standard_positions
from rtsource.io.channels.labels import non_eeg_kind, standard_name, standard_names, unique


@pytest.mark.parametrize(
    ("label", "name"),
    [
        ("Fc5.", "FC5"),
        ("C3..", "C3"),
        ("EEG T3-REF", "T7"),
        ("EEG FP1-LE", "Fp1"),
        ("t6", "P8"),
        (" FZ\0", "Fz"),
        ("EEG.AF3", "AF3"),
        ("RAW_TP9", "TP9"),
        ("C3-M2", "C3"),
        ("EEG C4:A1", "C4"),
        ("P3-Vref", "P3"),
        ("FCC5H", "FCC5h"),
        ("FP1-F7", "Fp1-F7"),
        ("T3-T5", "T7-P7"),
        ("EEG A2-A1", "A2-A1"),
        ("CQ_AF3", "CQ_AF3"),
        ("AF3_CQ", "AF3_CQ"),
        ("EEG 001", "EEG 001"),
    ],
)
def test_labels_come_out_in_10_05_spelling(label, name):
    assert standard_name(label) == name


def test_every_site_of_the_template_is_known_in_any_case_and_is_eeg():
    for name in standard_positions():
        assert standard_name(name.upper()) == name
        assert non_eeg_kind(name) is None


def test_a_site_that_all_pairs_share_is_a_reference_but_a_chain_stays_bipolar():
    assert standard_names(["F3-Cz", "F4-Cz", "O1-Cz"]) == ["F3", "F4", "O1"]
    chain = ["Fp1-F7", "F7-T7", "T7-P7"]
    assert standard_names(chain) == chain


@given(st.lists(st.sampled_from(["A", "B", "A_2", "A_3", "A_2_2"])))
def test_names_become_unique_and_the_first_of_each_is_kept(names):
    result = unique(names)
    assert len(set(result)) == len(names)
    assert all(result[names.index(name)] == name for name in names)
