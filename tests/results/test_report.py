import re
import tomllib

import numpy as np
import pytest

from rtsource.config.load import load_config
from rtsource.core.event_catalogue import CommandGiven, Gap, LatencyMeasured, MarkerHeard
from rtsource.engine.spec import SessionSpec
from rtsource.io.tables import read_table
from rtsource.report.page import format_value
from rtsource.results.pages.protocol import config_text
from rtsource.store.reader import read_session
from tests.commands import refusal, result, succeed
from tests.study.studies import PROTOCOL, Lab, eeg, record

HOSTILE = "=1+1 <script>alert(1)</script> $\\bad{$"


def command(name):
    return CommandGiven(name, name=name, value=None)


def session(folder, volts, events=(), protocol=PROTOCOL, participant=""):
    config = tomllib.loads(protocol)
    request = SessionSpec(stream="-", config=config, out=folder, participant=participant)
    return record(request, volts, events=events)


def report(folder):
    out = folder.parent / "report"
    found = result("report", folder, "--out", out / "page.html", "--tables", out)
    return found, (out / "page.html").read_text(encoding="utf-8"), out


@pytest.mark.parametrize(("direction", "sign"), [("up", 1), ("down", -1)])
def test_the_blocks_results_are_those_of_the_published_rows(tmp_path, direction, sign):
    volts = eeg(3)
    volts[1600:] *= np.linspace(1, 2, 1100)[:, None]
    protocol = PROTOCOL.replace("[feedback]", f'[feedback]\ndirection = "{direction}"')
    folder = session(tmp_path, volts, protocol=protocol)
    succeed("replay", folder, "--csv", tmp_path / "rows.csv")
    rows = read_table(tmp_path / "rows.csv")
    time, alpha = rows.numbers("time_s"), rows.numbers("alpha", allow_missing=True)
    known = np.isfinite(alpha)
    baseline, last = (
        alpha[known & (time < 6.005)],
        alpha[(time > 16.005) & (rows.numbers("valid") > 0)],
    )

    found, _, out = report(folder)
    blocks = read_table(out / "blocks.csv")
    success = sign * (last.mean() - baseline.mean()) / np.sqrt((last.var() + baseline.var()) / 2)
    np.testing.assert_allclose(blocks.numbers("duration_s"), [6, 10, 10])
    assert blocks.numbers("feature_mean")[2] == pytest.approx(last.mean(), rel=1e-4)
    assert blocks.numbers("success", allow_missing=True)[2] == pytest.approx(success, rel=1e-3)
    assert found["rewards"] == sum(e.kind == "reward" for e in read_session(folder).events) > 0


def test_gaps_latency_bad_channels_and_an_early_end_are_reported(tmp_path):
    volts = eeg(1, duration_s=20)
    volts[800:, 3] = 0
    gap = Gap("Missing.", n_missing=150, alarm=True)
    latency = LatencyMeasured("", median_ms=0.31, p99_ms=1.2)
    _, page, _ = report(session(tmp_path, volts, [gap, latency]))
    for text in (
        "1, with 1.50 s missing",
        "median 0.31 ms",
        "<td>P3</td><td>flat</td>",
        "ended before its protocol",
    ):
        assert text in page


def test_a_pause_counts_for_nothing(tmp_path):
    found, _, out = report(session(tmp_path, eeg(1, duration_s=20), [command("pause")]))
    np.testing.assert_allclose(read_table(out / "blocks.csv").numbers("duration_s"), [6, 4])
    assert found["duration_s"] == 20


@pytest.mark.parametrize("duration_s", [0.02, 0.5, 8])
def test_a_session_with_no_blocks_or_hardly_any_data_has_a_report(tmp_path, duration_s):
    found, page, _ = report(session(tmp_path, eeg(1, duration_s), protocol=""))
    assert found["duration_s"] == duration_s
    assert not re.search(r"\bnan\b", re.sub('base64,[^"]*', "", page))


def test_the_printed_config_is_one_that_loads(tmp_path):
    config = load_config(tomllib.loads(PROTOCOL))
    assert load_config(tomllib.loads(config_text(config.model_dump(mode="json")))) == config


@pytest.mark.usefixtures("whole_figures")
def test_users_text_stays_text_and_the_pages_need_nothing_else(tmp_path, browser):
    protocol = PROTOCOL.replace("repeat = 2", f"repeat = 2\nname = '{HOSTILE}'")
    marker = MarkerHeard(HOSTILE, label=HOSTILE, ago_s=0, stamp=13.0)
    _, _, out = report(session(tmp_path, eeg(1), [marker], protocol, participant=HOSTILE))
    lab = Lab(tmp_path, protocol).create("--sham", "control", "--control", "beta")
    lab.hold("A", eeg(1))
    succeed("study", "guess", lab.folder, "A", "--arm", "sham", "--strategies", HOSTILE)
    succeed("study", "unblind", lab.folder, "--key", lab.key, "--reason", HOSTILE)
    succeed("report", lab.folder, "--out", out / "study.html", "--tables", out)
    for name in ("events.csv", "blocks.csv", "guesses.csv"):
        assert f"'{HOSTILE}" in (out / name).read_text(encoding="utf-8")
    with browser.new_context() as context:
        page, requested = context.new_page(), []
        page.on("request", lambda request: requested.append(request.url))
        for name in ("page.html", "study.html"):
            page.goto((out / name).as_uri())
            assert HOSTILE in page.inner_text("main")
            assert page.locator("script").count() == 0
            assert page.evaluate("document.images[0].naturalWidth") > 250
    assert len([url for url in requested if not url.startswith("data:")]) == 2


def test_what_has_no_report_is_refused_and_no_other_file_is_overwritten(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    out = tmp_path / "page.html"
    assert "not a session, a study or a model" in refusal("report", notes, "--out", out)
    assert "is not a session" in refusal("report", tmp_path, "--out", out)
    assert "not a web page" in refusal("report", tmp_path, "--out", notes)


@pytest.mark.parametrize(
    ("value", "text"),
    [(-0.012345, "−0.0123"), (12345.6, "12,346"), (np.int64(7), "7"), (np.nan, "–"), ((), "none")],
)
def test_a_value_is_rounded_for_reading(value, text):
    assert format_value(value) == text
