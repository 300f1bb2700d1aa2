import pytest

from rtsource.core.errors import DataError
from rtsource.io.stream_xml import parse_header


def info(description, n_channels=2):
    return (
        f"<?xml version='1.0'?><info><name>amp</name><channel_count>{n_channels}</channel_count>"
        "<nominal_srate>500.0</nominal_srate><channel_format>double64</channel_format>"
        f"<desc>{description}</desc></info>"
    )


def test_channels_that_the_description_omits_are_blank():
    header = parse_header(info("<channels><channel><label> Cz </label></channel></channels>"))
    assert (header.labels, header.sfreq, header.sample_format) == (("Cz", ""), 500, "float64")


def test_channels_need_no_wrapper_and_may_call_their_label_a_name():
    header = parse_header(info("<channel><name>Oz</name><unit>nV</unit></channel>" * 2))
    assert (header.labels, header.units) == (("Oz", "Oz"), ("nV", "nV"))


def test_scales_and_an_unsubtracted_reference_are_kept():
    channels = "<channel><conversion>0.5</conversion></channel><channel/>"
    reference = "<reference><subtracted>No</subtracted></reference>"
    header = parse_header(info(f"<channels>{channels}</channels>{reference}"))
    assert (header.scales, header.referenced) == ((0.5, None), False)


def test_too_many_channels_are_refused_with_the_limit():
    with pytest.raises(DataError, match="limit of 1,024"):
        parse_header(info("", n_channels=10**9))
