"""The People page and its routes."""

import tempfile
from pathlib import Path

import pytest
import tomli_w
from playwright.sync_api import expect

from rtsource.course.overview import read_sessions
from rtsource.study.study import Study
from tests.course.courses import shaped, visit
from tests.server.test_trial import more, submit
from tests.study.studies import Lab, eeg

CODE = "<i>a/b&c"
CONFIG = shaped(stages=[{"name": "hold", "after_visits": 9}])


@pytest.fixture(scope="module")
def held(service):
    (service.out / "protocols").mkdir(exist_ok=True)
    (service.out / "protocols" / "shaped.toml").write_text(tomli_w.dumps(CONFIG))
    folders = [visit(service.out, 3, config=CONFIG, who=who) for who in (CODE, CODE, "P02")]
    read_sessions(folders[:2])
    return folders


def test_a_course_is_followed_and_put_right_on_its_page(held, site, tabs, engines):
    page = tabs.open(f"{site.operator_url}#people")
    page.get_by_role("button", name=CODE).click()
    upcoming = page.get_by_role("group", name="Next visit")
    expect(upcoming).to_contain_text("from percentile 55 to percentile 60")

    page.get_by_role("button", name="Add a note").click()
    page.get_by_role("dialog").get_by_label("Note", exact=True).fill("<script>alert(1)</script>")
    submit(page, "Save")
    expect(page.get_by_role("group", name="Notes")).to_contain_text("<script>")
    page.get_by_role("button", name="Leave out").last.click()
    page.get_by_label("Reason").fill("The cap slipped")
    submit(page, "Leave out")
    expect(upcoming).to_contain_text("from percentile 50 to percentile 55")
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375

    def choices():
        script = "import('/static/operator/views/choices.js').then((m) => m.readChoices())"
        return page.evaluate(script)

    page.get_by_role("button", name="Override…").click()
    page.get_by_role("spinbutton", name="Percentile").fill("42")
    page.get_by_role("combobox", name="Stage").select_option("hold")
    asked = {"participant": CODE, "next_visit": True, "percentile": 42, "stage": "hold"}
    assert choices().items() >= (asked | {"protocol": None}).items()
    page.get_by_role("combobox", name="Participant").fill("P02")
    assert choices().items() >= {"next_visit": False, "percentile": None, "stage": None}.items()

    page.get_by_role("link", name="People").click()
    page.get_by_role("button", name="Correct the code").click()
    page.get_by_label("The right code").fill("P01")
    submit(page, "Save")
    expect(page.get_by_role("heading", name="P01")).to_be_visible()
    page.get_by_role("button", name="Erase").click()
    page.get_by_label("Type P01").fill("p01")
    submit(page, "Erase for good")
    submit(page, "Close")
    expect(page.get_by_role("button", name="P02")).to_be_visible()
    expect(page.get_by_role("button", name="P01")).to_have_count(0)
    assert [folder.exists() for folder in held] == [False, False, True]


def test_an_erasure_takes_the_pages_that_the_service_drew_too(held, api):
    who = {"participant": "p02"}
    assert api.get("/person", params=who | {"wait": False}).json()["is_reading"]
    assert api.get("/person", params=who).json()["visits"][0]["regulated"]["verdict"]
    planned = api.get("/person/next-visit", params=who | {"protocol": "shaped.toml"}).json()
    assert (planned["number"], planned["percentile"]) == (2, 55)

    jobs = Path(tempfile.gettempdir())
    before = set(jobs.glob("rtsource-job-*/report.html"))
    page = api.get("/person/progress", params=who)
    assert "Your progress" in page.text
    drawn = set(jobs.glob("rtsource-job-*/report.html")) - before
    (own,) = [path for path in drawn if path.read_bytes() == page.content]
    trying = {"protocols": ["shaped.toml"], "sessions": [held[2].name]}
    bench = api.post("/jobs/bench", json=trying).json()
    assert api.post("/person/erasure", json=who).status_code == 200
    assert api.get(f"/jobs/{bench['id']}").status_code == 404
    assert not own.exists()
    assert api.get("/person", params=who).status_code == 404


def test_a_studys_people_are_erased_by_the_study_with_their_exports(service, site, tabs, tmp_path):
    lab = Lab(tmp_path)
    lab.folder = service.out / "studies" / "trial"
    lab.create("--sham", "control", "--control", "theta")
    exports = service.out / "exports"
    exports.mkdir()
    for who in "AB":
        (exports / f"trial.{lab.hold(who, eeg(1, 3)).name}.edf").touch()
    page = tabs.open(f"{site.operator_url}#people")
    expect(page.get_by_role("row", name="A trial Blinded")).to_be_visible()
    expect(page.get_by_role("link", name="Progress page")).to_have_count(0)
    more(page, "A trial Blinded", "Erase")
    page.get_by_label("Reason").fill("Consent withdrawn")
    page.get_by_label("Type A").fill("A")
    submit(page, "Erase for good")
    assert Study(lab.folder).participant("A").erased
    assert [path.stem[-1] for path in exports.iterdir()] == ["B"]
