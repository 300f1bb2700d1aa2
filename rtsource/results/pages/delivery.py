"""What reached the participant, in words."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from rtsource.config.schema import Config
from rtsource.core.errors import list_some
from rtsource.protocol.display_forms import describe_form, describe_receivers
from rtsource.report.page import Page, clock, percent
from rtsource.results.account import Account
from rtsource.store.format import person_key
from rtsource.store.reader import RecordedSession

_DISPLAY_COLUMNS = (
    "logged_s",
    "form",
    "stamp",
    "level",
    "reward",
    "points",
    "chimes",
    "cues",
    "words",
)


def describe_display(protocol: Config, accounts: Sequence[Account]) -> str:
    """Say what the display gave, and who took the feedback. With no account, give the plan."""
    delivered = [account.delivered for account in accounts if account.delivered]
    if not delivered:
        return _planned_display(protocol)
    feedback_s = sum(each.feedback_s for each in delivered)
    if not feedback_s:
        return "No feedback was given."

    forms_s: Counter[str] = Counter()
    others_s: Counter[str] = Counter()
    for each in delivered:
        forms_s.update(each.forms_s)
        others_s.update({name: s for name, s in each.receivers_s.items() if name != "display"})

    def share(seconds: float) -> str:
        return f"{percent(seconds / feedback_s)} of the feedback's time"

    sentences = [
        f"For {share(seconds)}, rtsource's display gave it as {describe_form(form)}."
        for form, seconds in forms_s.most_common()
    ]
    if forms_s.keys() - {"cross"}:  # which shows no points
        sentences += _extras(protocol, accounts)
    elif not forms_s:
        sentences.append("rtsource's display never gave it.")
    for name, seconds in others_s.most_common():
        sentences.append(f"For {share(seconds)}, it went to {describe_receivers([name])}.")
    unreceived_s = sum(each.unreceived_s for each in delivered)
    if unreceived_s:
        sentences.append(f"For {share(unreceived_s)} ({clock(unreceived_s)}), nothing received it.")
    if len(delivered) < len(accounts):
        sentences.append(f"That is known of {len(delivered)} of the {len(accounts)} sessions.")
    return " ".join(sentences)


def unreceived_warning(account: Account) -> str:
    """Say for how long nothing took the feedback, or "" if something always did."""
    delivered = account.delivered
    if not (delivered and delivered.unreceived):
        return ""
    text = (
        f"For {clock(delivered.unreceived_s)} of the {clock(delivered.feedback_s)} of feedback, no "
        "display and no client was receiving it."
    )
    if delivered.n_unreceived_rewards:
        text += f" That time has {delivered.n_unreceived_rewards} of the session's rewards."
    return f"{text} It does not count in the evidence."


def add_display_log(page: Page, session: RecordedSession) -> None:
    """Add a table of what the display says that it showed and sounded, if there is any."""
    rows: list[list[Any]] = []
    for event in session.display_log:
        logged_s = event.time_s(session.sfreq)
        for stamp, level, reward in zip(event.stamps, event.levels, event.rewards, strict=True):
            rows.append([logged_s, event.form, stamp, level, reward, event.points, 0, 0, None])
        words = None
        if event.heading is not None:
            words = f"{event.heading} | {event.instruction}"
        if words or event.chimes or event.cues:
            no_frame = [None] * 4
            rows.append([logged_s, event.form, *no_frame, event.chimes, event.cues, words])
    if rows:
        page.download("display.csv", _DISPLAY_COLUMNS, rows)


def _planned_display(protocol: Config) -> str:
    feedback = protocol.feedback
    text = f"rtsource's display gives it as {describe_form(feedback.display)}."
    if feedback.media:
        text += f" The file is {feedback.media}."
    return text


def _extras(protocol: Config, accounts: Sequence[Account]) -> list[str]:
    sentences = []
    media = (account.protocol.feedback.media for account in accounts)
    files = dict.fromkeys(name for name in media if name)
    # A study's report is published, and the name of somebody's file may say who they are.
    is_of_one_person = len({person_key(each.record.participant) for each in accounts}) == 1
    if files and is_of_one_person:
        sentences.append(f"It played {list_some(files)}.")
    if protocol.display.points and not accounts[-1].record.blinded:
        sentences.append("It counted points for the time rewarded.")
    return sentences
