"""The sections of a report that say what happened, and how it was done."""

from collections.abc import Sequence

from rtsource.report.page import Page, clock
from rtsource.results.account import Account
from rtsource.results.pages import protocol as words
from rtsource.results.pages.delivery import unreceived_warning
from rtsource.results.pages.stimuli import describe_loop, describe_stimuli


def account_warnings(account: Account) -> list[str]:
    """Return the ways in which a session was not what its protocol would lead one to expect."""
    warnings = []
    if skipped := account.skipped:
        names = ", ".join(f"{block.number} ({block.scheduled.name})" for block in skipped)
        blocks = "blocks" if len(skipped) > 1 else "block"
        warnings.append(f"The protocol did not run in full: the operator skipped {blocks} {names}.")
    if account.protocol.blocks and not account.reached_end:
        warnings.append("The session ended before its protocol did.")
    if account.carried_threshold:
        warnings.append("The threshold was carried over from an earlier session.")
    if any(change.threshold is not None for change in account.threshold_changes):
        warnings.append("The operator set the threshold by hand.")
    if account.shaped and account.shaped.is_overridden:
        warnings.append("The operator overrode the protocol's shaping.")
    if account.interruptions:
        warnings.append("The session was interrupted.")
    unreceived = unreceived_warning(account)
    if unreceived:
        warnings.append(unreceived)
    return warnings


def add_what_happened(page: Page, account: Account) -> None:
    """Add the blocks as they ran, what was carried, and what the operator did."""
    page.heading("What happened")
    facts = {"Blocks": words.describe_blocks_as_run(account.protocol, [account])}
    if carried := account.protocol.carried:
        facts["Carried over"] = carried.describe()
    if account.shaped:
        facts["Shaping"] = account.shaped.text
    elif account.protocol.shaped:
        facts["Shaping"] = account.protocol.shaped.reason
    if not account.actions:
        facts["The operator"] = "Paused nothing, skipped no block and set no threshold."
    page.facts(facts)

    happenings = [*account.actions, *account.interruptions]
    rows = [(action.time_s, action.text) for action in happenings]
    for block in account.blocks:
        if block.outcome in ("extended", "started again", "cut off"):
            text = f"Block {block.number} ({block.scheduled.name}) was {block.outcome}"
            rows.append((block.stop_s, f"{text}, and ran for {block.duration_s:.0f} s."))
    for stretch in account.delivered.unreceived if account.delivered else ():
        text = f"Nothing received the feedback, for {stretch.duration_s:.0f} s."
        rows.append((stretch.start_s, text))
    if rows:
        rows.sort(key=lambda row: row[0])
        page.table(["Time", "What happened"], [[clock(time_s), text] for time_s, text in rows])


def add_methods(page: Page, accounts: Sequence[Account]) -> None:
    """Add the methods of some sessions of one protocol, as they were really held."""
    latest = accounts[-1]
    protocol = latest.protocol
    records = [account.record for account in accounts]
    source = words.describe_source(latest) if len(accounts) == 1 else ""
    page.heading("Methods")
    facts = {
        "Feature": words.describe_feature(protocol, latest.record),
        "Feedback": f"{source} {words.describe_value(protocol, accounts)}".strip(),
        "Reward": words.describe_rewards(protocol, accounts),
        "Blocks": words.describe_blocks_as_run(protocol, accounts),
        "Artifacts": words.describe_cleaning(latest.record.config, records),
        "Equipment": " ".join(dict.fromkeys(map(words.describe_equipment, records))),
        "Delay": describe_loop([account.protocol for account in accounts]),
    }
    if protocol.stimuli:
        facts["Stimuli"] = describe_stimuli(protocol)
    page.facts(facts)
