"""A whole trial, and the upkeep of sessions, through the pages."""

import zipfile

import pytest
from playwright.sync_api import expect

import rtsource
from rtsource.engine.spec import SessionSpec
from rtsource.store.amending import exclusion_reason
from rtsource.store.reader import read_record
from rtsource.store.sealing import StudyKey
from rtsource.study.study import Study
from tests.study.studies import PROTOCOL, Lab, eeg, record
from tests.study.trials import all_bytes, analysis_of


def submit(page, name):
    """Press a dialog's button, and wait until that dialog has closed."""
    button = page.get_by_role("dialog").get_by_role("button", name=name, exact=True)
    button.click()
    expect(button).to_have_count(0)


def more(page, who, action):
    page.get_by_role("row", name=who).get_by_role("button", name="More…").click()
    page.get_by_role("dialog").get_by_role("button", name=action, exact=True).click()


def create(page, key):
    page.get_by_role("button", name="New study").click()
    form = page.get_by_role("dialog")
    form.get_by_label("Name", exact=True).fill("trial")
    form.get_by_label("Protocol").select_option("mine.toml")
    form.get_by_label("Participants").fill("4")
    form.get_by_label("Sessions for each").fill("1")
    refusal = '"Give them with `pilot=`."'
    spelt = page.evaluate(
        "async (text) => (await import('/static/common/api.js')).parse(text)", refusal
    )
    assert spelt == "Give them with “Pilot sessions”."
    form.get_by_label("The arm's feedback").last.select_option("control")
    form.get_by_label("The feature it trains").last.fill("beta")
    form.get_by_role("button", name="Add an outcome").click()
    form.get_by_label("Outcome, such as HADS").fill("HADS")
    form.get_by_label("Which way is better").select_option("lower")
    form.get_by_label("Primary outcome").select_option("HADS")
    submit(page, "Create")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the key").click()
    download.value.save_as(key)


def test_a_trial_is_run_from_its_creation_to_its_export(service, site, tabs, tmp_path):
    (service.out / "protocols").mkdir(exist_ok=True)
    (service.out / "protocols" / "mine.toml").write_text(PROTOCOL)
    lab = Lab(tmp_path)
    lab.folder = service.out / "studies" / "trial"
    page = tabs.open(f"{site.operator_url}#studies")
    create(page, lab.key)
    rtsource.study_enroll(lab.folder, "P1")
    with pytest.raises(rtsource.RtsourceError, match="until it has been shown the key"):
        lab.hold("P1", eeg(1))
    page.get_by_label("Now choose the file").set_input_files(lab.key)
    submit(page, "Check the key")
    assert StudyKey.read(lab.key).secret.hex().encode() not in all_bytes(service.out)

    for who in ("P2", "P3", "P4", "P5"):
        page.get_by_label("New participant's code").fill(who)
        page.get_by_role("button", name="Enrol").click()
        if who == "P5":
            submit(page, "Enrol all the same")
        expect(page.get_by_role("row", name=who)).to_be_visible()
    expect(page.get_by_role("button", name="Record a guess")).to_have_count(0)
    lab.hold("P1", eeg(1))

    table = tmp_path / "scores.csv"
    table.write_text("participant;HADS;Remarks\nP1;9,5;<b>fine</b>\nP2;12;\nP3;7;\nP5;3;")
    page.get_by_role("button", name="Add a table of scores").click()
    page.get_by_label("Table", exact=True).set_input_files(table)
    submit(page, "Add the scores")
    expect(page.get_by_text("the column Remarks")).to_be_visible()
    submit(page, "Close")
    page.get_by_role("row", name="P4").get_by_role("button", name="Scores").click()
    page.get_by_label("HADS, after").fill("15")
    submit(page, "Save")
    more(page, "P2", "Record an adverse event")
    page.get_by_label("What happened").fill("Headache")
    submit(page, "Save")
    more(page, "P2", "Withdraw")
    page.get_by_label("Reason").fill("Moved away")
    submit(page, "Withdraw")
    more(page, "P5", "Erase")
    page.get_by_label("Reason").fill("Consent withdrawn")
    page.get_by_label("Type P5").fill("P5")
    submit(page, "Erase for good")
    expect(page.get_by_text("earlier exports and reports")).to_be_visible()
    submit(page, "Close")

    page.get_by_role("button", name="Unblind").click()
    page.get_by_label("The study key").set_input_files(lab.key)
    page.get_by_label("Reason").fill("A test")
    submit(page, "Unblind the study")
    for who, arm in Study(lab.folder).known_arms().items():
        expect(page.get_by_role("row", name=who)).to_contain_text(arm)
    flow = rtsource.study_status(lab.folder)["flow"]
    for what in ("Randomised", "Withdrew", "Erased", "Had an adverse event", "Sessions analysed"):
        cells = page.locator(".flow").get_by_role("row", name=what).get_by_role("cell")
        expect(cells.nth(1)).to_have_text(str(flow[what]))
    assert analysis_of(lab.folder).is_confirmatory
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375

    page.get_by_role("button", name="Export").click()
    submit(page, "Export")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download").click()
    names = zipfile.ZipFile(download.value.path()).namelist()
    assert "trial/phenotype/outcomes.tsv" in names
    assert any(name.startswith("trial/sub-P1/") and name.endswith(".eeg") for name in names)


def test_an_enrolled_code_is_warned_of_in_an_ordinary_session(service, site, tabs, tmp_path):
    lab = Lab(tmp_path)
    lab.folder = service.out / "studies" / "other"
    lab.create("--sham", "control", "--control", "beta")
    page = tabs.open(f"{site.operator_url}#setup")
    page.get_by_role("combobox", name="Participant").fill("b")
    page.get_by_role("button", name="Hold it in other").click()
    expect(page.get_by_role("combobox", name="Study")).to_have_value("other")
    expect(page.get_by_text("B is in the study other")).to_be_hidden()


def test_a_session_is_found_by_its_date_given_its_code_excluded_and_deleted(service, site, tabs):
    spec = SessionSpec(stream="-", config="alpha", out=service.out, participant="Q10")
    folder = record(spec, eeg(1, duration_s=2))
    page = tabs.open(f"{site.operator_url}#sessions")
    row = page.get_by_role("row", name="Q10")
    month, day = row.get_by_role("cell").first.text_content().split(",")[0].split()
    page.get_by_role("searchbox").fill(f"q10 {month} {int(day) % 28 + 1}")
    expect(page.get_by_text("No session matches")).to_be_visible()
    page.get_by_role("searchbox").fill(f"{month} {day}")

    more(page, "Q10", "Change its code")
    page.get_by_role("dialog").get_by_label("Participant").fill("Q01")
    submit(page, "Save")
    assert read_record(folder).participant == "Q01"
    more(page, "Q01", "Exclude")
    page.get_by_label("Reason").fill("The cap slipped")
    submit(page, "Exclude")
    assert exclusion_reason(folder) == "The cap slipped"
    more(page, "Q01", "Delete")
    submit(page, "Delete for good")
    assert not folder.exists()


def test_a_session_that_another_process_records_is_running_and_cannot_be_deleted(rig, api, service):
    rig.amplifier()
    rig.out = service.out
    rig.run("--participant", "R1", "--config", "alpha").wait_to_say("Block 1")
    (listed,) = [each for each in api.get("/sessions").json() if each["participant"] == "R1"]
    assert listed["running"]
    assert api.post(f"/sessions/{listed['id']}/deletion").status_code == 409
