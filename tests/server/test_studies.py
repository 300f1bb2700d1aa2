import re

import pytest
from playwright.sync_api import expect

from rtsource.study.ledger.enrolment import Guess
from rtsource.study.study import Study
from tests.commands import succeed
from tests.server.scripted import describe
from tests.session.rig import wait_for


@pytest.fixture(scope="module")
def study(service, tmp_path_factory):
    folder = service.out / "studies" / "trial"
    key = tmp_path_factory.mktemp("keys") / "trial.key"
    design = "--participants", 4, "--sessions", 2, "--sham", "control", "--control", "theta"
    succeed("study", "create", folder, "--config", "theta-alpha", "--key", key, *design)
    return folder


def test_a_participant_is_enrolled_once_and_the_listing_has_no_arm(api, study):
    route = "/studies/trial/participants"
    assert api.post(route, json={"participant": "P01"}).status_code == 201
    assert "already enrolled" in api.post(route, json={"participant": "p01"}).json()["detail"]
    assert api.post(route, json={"participant": "<script>"}).status_code == 400
    (listed,) = api.get("/studies").json()
    assert listed["protocol_hash"] == Study(study).record.protocol_hash
    (person,) = [each for each in listed["participants"] if each["id"] == "P01"]
    assert (person["arm"], person["n_sessions"], person["withdrawn"]) == ("", 0, False)
    assert listed["groups"] == ["All"]


def test_a_blinded_session_is_run_from_enrolment_to_the_guess(site, api, study, engines, tabs):
    page = tabs.open(f"{site.operator_url}#studies")
    page.get_by_label("New participant's code").fill("P02")
    page.get_by_role("button", name="Enrol").click()
    row = page.get_by_role("row", name="P02")
    row.get_by_role("button", name="Set up session 1").click()
    expect(page.get_by_role("combobox", name="Participant")).to_have_value("P02")
    expect(page.get_by_role("combobox", name="Protocol")).to_be_hidden()

    api.post("/session", json={"stream": "amp", "study": "trial", "participant": "P02"})
    engine = wait_for(lambda: engines and engines[-1])
    assert engine.state.spec.study == study
    engine.begin(describe(blinded=True, in_study=True))
    expect(page.locator("#feedback-state")).to_have_text("Feedback is flowing")
    expect(page.locator("#live .electrode").first).to_be_visible()
    assert not page.locator("canvas:visible").all()
    assert not re.search(r"0\.731|0\.80", page.locator("body").text_content())
    assert set(api.get("/history").json()["value"]) == {None}
    expect(page.get_by_role("spinbutton", name="Threshold")).to_be_hidden()

    engine.stop()
    with Study(study).changing():  # a scripted engine logs nothing
        Study(study).note("session_started", participant="P02", number=1, folder="scripted")
    page.get_by_role("link", name="Record the guess").click()
    row.get_by_role("button", name="Record a guess").click()
    page.get_by_role("radio", name="Sham").check()
    page.get_by_label("Strategies used").fill("Counted breaths.")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_text("The guess is saved.")).to_be_visible()
    guess = Guess(arm="sham", strategies="Counted breaths.")
    assert Study(study).participant("P02").guesses == [(0, guess)]
