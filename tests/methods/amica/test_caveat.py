"""What must be said wherever an AMICA model's output is shown."""

import pytest

from rtsource.core.preprocessing import Preprocessing
from rtsource.io.model_file import Manifest
from rtsource.methods.amica.file import caveat


def caveat_of(**details):
    preprocessing = Preprocessing(channels=("O1", "O2"))
    about = {"sfreq": 128, "preprocessing": preprocessing, "provenance": "recorded"}
    return caveat(Manifest(kind="amica", details=details, **about))


@pytest.mark.parametrize(
    ("details", "words"),
    [
        ({"follows": ["", "time"]}, "amica_2: mostly follows time"),
        ({"follows": ["recording", ""]}, "amica_1: mostly follows the file"),
        ({"people": 2}, "2 people"),
    ],
)
def test_a_drift_a_difference_between_files_and_several_people_are_caveats(details, words):
    assert words in caveat_of(**details)
    assert caveat_of(follows=["", ""], people=1) == ""
