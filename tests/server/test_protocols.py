"""The protocol editor, over HTTP and on its page."""

import shutil

import pytest
from playwright.sync_api import expect

import rtsource
from rtsource.config.files import example_names, preset_names
from rtsource.config.load import load_config
from tests.commands import succeed
from tests.server.test_trial import submit
from tests.session.rig import JOB_PATIENCE_S

SHORT = """\
# Größe: `sfreq=250` stays as it is typed.
[feedback]
feature = "alpha"

[[blocks]]
kind = "baseline"
duration_s = 10

[[blocks]]
repeat = 2
cycle = [{ kind = "feedback", duration_s = 15 }, { kind = "rest", until = "command" }]
"""
CODE = '[features.mine]\npython = "mine.py:f"\nchannels = ["Oz"]\n'


@pytest.fixture
def folder(service):
    folder = service.out / "protocols"
    folder.mkdir(exist_ok=True)
    yield folder
    shutil.rmtree(folder)


def review(api, toml):
    return api.post("/protocol-reviews", json={"toml": toml}).json()


def save(api, name, toml, replaces=None):
    return api.post("/protocols", json={"name": name, "toml": toml, "replaces": replaces})


def test_every_preset_and_example_can_be_copied_and_has_no_mistake(api):
    templates = api.get("/protocol-templates").json()
    assert [each["id"] for each in templates] == [*preset_names(), *example_names()]
    assert "theta-beta" in example_names()
    for template in templates:
        toml = api.get(f"/protocol-templates/{template['id']}").json()["toml"]
        assert review(api, toml)["mistakes"] == [], template["id"]
    assert succeed("preset", templates[-1]["id"]).stdout == toml


def test_a_review_has_the_timeline_with_its_repeats_written_out(api):
    found = review(api, SHORT)
    assert [block["duration_s"] for block in found["blocks"]] == [10, 15, None, 15, None]
    assert (found["trains"], found["duration_s"]) == ("It trains alpha up.", 40)


@pytest.mark.parametrize(
    ("toml", "key", "words"),
    [
        ("[feedback\n", "mistakes", "line 1"),
        ("[feedback]\ndwel_s = 1", "mistakes", "Did you mean 'dwell_s'"),
        ('[feedback]\nfeature = "alpah"', "mistakes", "Did you mean 'alpha'"),
        ('[features.a]\nformula = "a + 1"', "mistakes", "circular"),
        ("format_version = 99", "mistakes", "version"),
        ("\0\0", "mistakes", "The protocol"),
        (CODE, "mistakes", "cannot have Python code"),
        ('[feedback]\nfeature = "banana"', "notes", "Nothing in this file defines banana"),
        ('[feedback]\nfeature = "efp"', "notes", "needs a model"),
    ],
)
def test_a_review_names_what_is_wrong(api, toml, key, words):
    assert words in " ".join(review(api, toml)[key])


def test_a_saved_protocol_keeps_its_comments_and_is_never_overwritten_unseen(api, folder):
    first = save(api, "Mine (2)", SHORT).json()
    assert (folder / "Mine (2).toml").read_text(encoding="utf-8") == first["toml"] == SHORT
    assert load_config(folder / first["id"]).feedback.feature == "alpha"
    assert save(api, "mine (2)", "").status_code == 409

    second = save(api, "Mine (2)", "not toml", first["version"])
    assert second.status_code == 201
    assert "has been changed" in save(api, "Mine (2)", SHORT, first["version"]).json()["detail"]
    assert api.get("/protocols/Mine (2).toml/text").json() == second.json()

    assert api.post("/protocols/Mine (2).toml/deletion").status_code == 204
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("name", "toml"),
    [
        ("../outside", SHORT),
        (".hidden", SHORT),
        ("a/b", SHORT),
        ("code", CODE),
        ("code", "# a comment\r" + CODE.replace("\n", "\r")),
        ("code", "\ufeff" + CODE),
        ("code", 'code = { "mine.py" = "import os" }'),
    ],
)
def test_neither_code_nor_a_path_is_saved(api, folder, name, toml):
    assert save(api, name, toml).status_code in (400, 422)
    assert not list(folder.parent.rglob("*.toml"))


def test_a_preset_is_copied_mended_saved_and_tried_on_its_page(service, site, tabs, folder):
    raw, _ = rtsource.simulate_raw(45, channels=["Fz", "Oz"], sfreq=125, states=["relaxed"])
    rtsource.replay(raw, {"skip": ["sources"]}, out=service.out, participant="P01")
    page = tabs.open(f"{site.operator_url}#protocols")
    page.get_by_role("button", name="smr", exact=True).click()
    expect(page.locator("#draft-summary")).to_contain_text("13 blocks, and lasts 21:30")

    editor = page.get_by_label("The protocol, in TOML")
    editor.fill(SHORT.replace("repeat", "<b>repaet"))
    expect(page.get_by_role("group", name="Checks")).to_contain_text("line 10")
    page.get_by_role("button", name="alpha", exact=True).click()
    page.get_by_role("button", name="Cancel").click()
    quick = SHORT.replace('until = "command"', "duration_s = 2") + "[stream]\nblock_s = 0.1\n"
    editor.fill(quick)
    expect(page.get_by_role("list", name="Timeline").get_by_role("listitem")).to_have_count(5)
    page.get_by_role("button", name="Save", exact=True).click()
    expect(page.locator("#draft-state")).to_have_text("Saved")
    assert (folder / "my-smr.toml").read_text(encoding="utf-8") == quick

    page.reload()
    page.get_by_role("button", name="my-smr").click()
    expect(editor).to_have_value(quick)
    page.get_by_role("button", name="Try on the bench").click()
    page.get_by_role("dialog").get_by_label("P01").check()
    submit(page, "Start the bench")
    link = page.get_by_role("link", name="Open")
    address = link.get_attribute("href", timeout=1000 * JOB_PATIENCE_S)
    assert "my-smr" in page.request.get(address).text()

    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375
