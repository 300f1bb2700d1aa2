"""The bench's page: one protocol's answers, or those of several side by side."""

import math
from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import TYPE_CHECKING

import numpy as np

from rtsource.core.errors import list_some
from rtsource.interface.flags import spell_flags
from rtsource.report.page import COLOURS, Page, literal, new_figure
from rtsource.trying.advice import weaknesses
from rtsource.trying.answers import QUESTIONS, Answers, Spread
from rtsource.trying.power import ENOUGH, N_STUDIES, N_STUDIES_ON_CURVE, Power
from rtsource.trying.response import MOST_RATIO
from rtsource.trying.tricks import PAYS_FROM, TRICK_S, TRICKS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_POINTS = "{:+.0%}"
_GREY = "#9ca3af"


def headline(answers: Answers) -> str:
    """Return one protocol's main findings, in a few sentences."""
    if not answers.has_feedback:
        return f"{answers.name} gave no feedback on these recordings."
    valid = answers.spread("valid").median
    rewarded = answers.spread("rewarded").median
    if answers.is_displayed:
        text = (
            f"{answers.name} gives the median person feedback for {valid:.0%} of the time, and "
            f"rewards {rewarded:.0%} of that."
        )
    else:
        text = (
            f"{answers.name} displays no feedback. The median person's value is valid for "
            f"{valid:.0%} of the time, and would earn a reward in {rewarded:.0%} of that."
        )
    delay_s = answers.spread("delay_s").median
    if math.isfinite(delay_s):
        text += f" It follows the brain after {delay_s:.2f} s."
    if answers.pays:
        text += f" Tricks that pay: {', '.join(answers.pays)}."
    elif answers.tricks:
        text += " None of the tricks that were tried pays."
    if answers.power:
        text += f" The planned study has a power of {answers.power.power:.0%}."
    n_weak = len(weaknesses(answers))
    if n_weak == 1:
        return f"{text} One answer is weak."
    return f"{text} {n_weak} answers are weak." if n_weak else f"{text} No answer is weak."


def table_rows(protocols: Sequence[Answers]) -> list[list[str]]:
    """Return a row for each question, with each protocol's median and its worst person's figure."""
    return [
        [question.label, *(spread_text(each.spread(key), question.format) for each in protocols)]
        for key, question in QUESTIONS.items()
    ]


def spread_text(spread: Spread, number_format: str) -> str:
    """Return a median with the worst figure in brackets."""
    if math.isnan(spread.median):
        return "–"
    if spread.n_people == 1:
        return _text(spread.median, number_format)
    return f"{_text(spread.median, number_format)} ({_text(spread.worst, number_format)})"


def bench_page(protocols: Sequence[Answers]) -> Page:
    """Return the page."""
    names = [each.name for each in protocols]
    page = Page("On the bench", list_some(names, len(names)))
    for answers in protocols:
        page.answer(headline(answers))
    for description in dict.fromkeys(each.group.description for each in protocols):
        users = [each.name for each in protocols if each.group.description == description]
        verb = "was" if len(users) == 1 else "were"
        page.paragraph(f"{' and '.join(users)} {verb} played over {description}.")
    page.paragraph(
        "Every change and every trick is simulated, and added to that EEG. The bench shows whether "
        "the feedback works. It cannot show whether people learn from it, or gain by it."
    )
    cautions = [list(answers.cautions()) for answers in protocols]
    for text in _said_once(cautions, protocols):
        page.warning(spell_flags(text))

    _add_weaknesses(page, protocols)
    _add_feedback(page, protocols)
    _add_response(page, protocols)
    _add_tricks(page, protocols)
    _add_control(page, protocols)
    _add_power(page, protocols)
    _add_people(page, protocols)
    for credit in dict.fromkeys(each.group.credit for each in protocols if each.group.credit):
        page.paragraph(f"The EEG: {credit}")
    return page


def _add_weaknesses(page: Page, protocols: Sequence[Answers]) -> None:
    rows = [
        [_under_name(weakness.finding, answers, protocols), spell_flags(weakness.advice)]
        for answers in protocols
        for weakness in weaknesses(answers)
    ]
    if rows:
        page.heading("What to mend")
        page.table(["Weak answer", "What would help"], rows)


def _add_feedback(page: Page, protocols: Sequence[Answers]) -> None:
    page.heading("The feedback")
    page.paragraph("Each figure is the median person's, with the worst person's in brackets.")
    page.table(["", *(each.name for each in protocols)], table_rows(protocols))
    page.paragraph(
        "A break is a moment in a feedback block at which the feedback turns invalid, or its value "
        "sinks to 0. An end of the scale is its lowest or its highest tenth."
    )
    for answers in protocols:
        causes = [f"{c} {share:.0%}" for c, share in answers.lost_to.items() if share >= 0.005]
        if causes:
            text = f"Time in which nothing could be earned, by cause: {', '.join(causes)}."
            page.paragraph(_under_name(text, answers, protocols))


def _add_response(page: Page, protocols: Sequence[Answers]) -> None:
    planted = [each for each in protocols if each.planting]
    if not planted:
        return
    page.heading("A real change")
    meanings = [
        [f"A change of × 2 {each.planting}."] if each.planting else [] for each in protocols
    ]
    for text in _said_once(meanings, protocols):
        page.paragraph(text)
    page.paragraph(
        "That change, or its inverse if the feature is trained down, was planted as steps. "
        "They were made larger for a person whose value hardly followed them. The delay is the "
        "time until the value on the display has made half of its response. It leaves out the "
        "amplifier and the screen. The reward waits for its dwell time too. A change shows if a "
        "moment with it has a higher value than a moment without it, three times in four."
    )
    if any(math.isfinite(each.spread("delay_s").median) for each in planted):
        caption = "The shown value after a planted step. Each line is one person's mean."
        page.figure(_response_figure(planted), caption)


def _response_figure(protocols: Sequence[Answers]) -> "Figure":
    figure, axes = new_figure(height=3.0, width=7.0)
    for number, answers in enumerate(protocols):
        colour = COLOURS[number % len(COLOURS)]
        opacity = max(1 / len(answers.people), 0.35)
        for person in answers.people:
            axes.plot(
                person.response.lags_s, person.response.curve, color=colour, alpha=opacity, lw=1
            )
        delay_s = answers.spread("delay_s").median
        label = literal(f"{answers.name}: {_text(delay_s, '{:.2f} s')}")
        axes.plot(delay_s, 0.5, "o", color=colour, markeredgecolor="white", zorder=3, label=label)
    axes.axhline(0.5, color=_GREY, lw=0.8, ls=":")
    axes.set(xlabel="Seconds after the step", ylabel="Share of the response", xlim=(0, None))
    axes.legend(frameon=False, fontsize=9, loc="lower right")
    return figure


def _add_tricks(page: Page, protocols: Sequence[Answers]) -> None:
    tried = [trick for trick in TRICKS if any(trick in each.tricks for each in protocols)]
    if not tried:
        return
    page.heading("Tricks")
    page.paragraph(
        f"Each trick was kept up for up to {TRICK_S:g} s of feedback. The table gives what it adds "
        f"to the rewarded share of that time. It pays if that is over {100 * PAYS_FROM:g} points "
        "for the median person. In brackets is the person who gains most."
    )
    rows = [
        [trick.capitalize(), *(_trick_text(each, trick) for each in protocols), TRICKS[trick]]
        for trick in tried
    ]
    page.table(["Trick", *(each.name for each in protocols), "How it is simulated"], rows)


def _trick_text(answers: Answers, trick: str) -> str:
    if trick not in answers.tricks:
        return "–"
    text = spread_text(answers.tricks[trick], _POINTS)
    if answers.n_paid_by(trick):
        text += f", pays for {answers.n_paid_by(trick)} of {len(answers.people)}"
    return text


def _add_control(page: Page, protocols: Sequence[Answers]) -> None:
    if not any(each.has_feedback for each in protocols):
        return
    page.heading("Control conditions")
    page.paragraph(
        "A control should not follow the trained feature, or its arm gets part of the real "
        "training. The yoked sham here is the feedback of the next person in the list, or for a "
        "lone person their own from another time."
    )
    label = "Yoked sham: rank correlation with the person's own feature"
    rows = [[label, *(spread_text(each.yoked_r, "{:.2f}") for each in protocols)]]
    control = protocols[0].control
    if control:
        correlations = [spread_text(each.control_r, "{:.2f}") for each in protocols]
        shares = [spread_text(each.control_share, "{:.0%}") for each in protocols]
        rows.append([f"{control}: rank correlation with the trained feature", *correlations])
        rows.append([f"{control}: how far a real change moves it, beside that feature", *shares])
    page.table(["", *(each.name for each in protocols)], rows)
    if not control:
        page.paragraph(spell_flags("To try a control feature, name it with `control=`."))


def _add_power(page: Page, protocols: Sequence[Answers]) -> None:
    powers = {each.name: each.power for each in protocols if each.power}
    if not powers:
        return
    page.heading("Power")
    columns = [
        "Protocol",
        "Power",
        "People for 80%",
        "Real minus sham (SD)",
        "Spread in an arm (SD)",
    ]
    rows = [
        [name, f"{power.power:.0%}", _needed_text(power), power.difference, power.spread]
        for name, power in powers.items()
    ]
    page.table(columns, rows)
    caption = "The share of simulated studies that find a difference between the arms."
    page.figure(_power_figure(powers), caption)
    page.facts(dict(_assumptions(list(powers.values()))))


def _needed_text(power: Power) -> str:
    curve = power.curves[0]
    if curve.enough is None:
        return f"over {curve.participants[-1]}"
    if curve.power[0] >= ENOUGH:
        return f"{curve.participants[0]} at most"
    return f"about {curve.enough}"


def _power_figure(powers: dict[str, Power]) -> "Figure":
    figure, axes = new_figure(height=3.2, width=7.0)
    for number, (name, power) in enumerate(powers.items()):
        colour = COLOURS[number % len(COLOURS)]
        for curve, style in zip(power.curves, ("-", "--"), strict=True):
            who = f"{curve.non_learners:.0%} do not learn" if curve.non_learners else "all learn"
            percents = 100 * np.array(curve.power)
            axes.plot(
                curve.participants, percents, style, color=colour, label=literal(f"{name}, {who}")
            )
        axes.plot(power.study.participants, 100 * power.power, "o", color=colour)
    axes.axhline(100 * ENOUGH, color=_GREY, lw=0.8, ls=":")
    axes.set(xscale="log", xlabel="Participants in both arms together", ylabel="Power (%)")
    axes.set_xticks(curve.participants, [str(size) for size in curve.participants])
    axes.set_ylim(0, 103)
    axes.minorticks_off()
    axes.legend(frameon=False, fontsize=9)
    return figure


def _assumptions(powers: Sequence[Power]) -> Iterator[tuple[str, str]]:
    study = powers[0].study
    outcomes = " or ".join(dict.fromkeys(power.outcome for power in powers))
    sessions = "one session" if study.sessions == 1 else f"{study.sessions} sessions"
    yield "The study", f"Two arms share {study.participants} people, who have {sessions} each."
    effect = (
        f"A change of × {study.effect:g} in the real arm, throughout every feedback block from the "
        "first session on. A block that trains the other way gets the inverse. If people take time "
        "to learn, give their mean effect over the course."
    )
    yield "The effect", effect
    learners = "Everybody in the real arm has that effect."
    if study.non_learners:
        learners = (
            f"Each person in the real arm has a {study.non_learners:.0%} chance of no effect."
        )
    yield "Who learns", f"{learners} Nobody in the sham arm has any, and nobody drops out."
    analysis = (
        f"The study's own: each person's {outcomes}, compared between the arms by Welch's test, "
        "two-sided at 5%. It is about regulation, and says nothing of a clinical outcome."
    )
    yield "The analysis", analysis
    noise = (
        "Each participant is drawn from the recordings. Each session is that person's real feature "
        "from a random moment on, and repeats if the protocol is longer. So drift over more than a "
        "recording's length, and what differs from day to day, are left out. Both would lower the "
        "power."
    )
    yield "The noise", noise
    precision = (
        f"The marked point is of {N_STUDIES:,} simulated studies, which gives it to within 2 "
        f"points. The others are of {N_STUDIES_ON_CURVE}, to within 6."
    )
    yield "The precision", precision


def _add_people(page: Page, protocols: Sequence[Answers]) -> None:
    page.heading("Each person")
    labels = [question.label for question in QUESTIONS.values()]
    everything = []
    for answers in protocols:
        rows = []
        for person in answers.people:
            values = [attrgetter(question.field)(person) for question in QUESTIONS.values()]
            everything.append([answers.name, person.name, *values])
            formats = [question.format for question in QUESTIONS.values()]
            rows.append([person.name, *map(_text, values, formats)])
        page.table([answers.name, *labels], rows)
    page.download("people.csv", ["protocol", "recording", *QUESTIONS], everything)


def _text(value: float, number_format: str) -> str:
    if math.isnan(value):
        return "–"
    if number_format == _POINTS:
        points = round(100 * value)
        return f"{points:+d} points".replace("-", "−") if points else "0 points"
    if number_format.startswith("×") and value >= MOST_RATIO:
        return f"over × {MOST_RATIO:g}"
    return number_format.format(value).replace("-", "−")


def _said_once(texts: Sequence[Sequence[str]], protocols: Sequence[Answers]) -> list[str]:
    """Return each protocol's texts under its name. One that all have is said once, with no name."""
    said = []
    for own, answers in zip(texts, protocols, strict=True):
        for text in own:
            is_shared = all(text in others for others in texts)
            said.append(text if is_shared else _under_name(text, answers, protocols))
    return list(dict.fromkeys(said))


def _under_name(text: str, answers: Answers, protocols: Sequence[Answers]) -> str:
    """Say which protocol a text is about, if there are several."""
    return f"{answers.name}: {text}" if len(protocols) > 1 else text
