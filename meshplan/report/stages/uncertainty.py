"""The `uncertainty` stage in words."""

from meshplan.core.errors import counted
from meshplan.report.wording import amount, percent
from meshplan.result.summary import Summary


def headline(summary: Summary) -> str:
    figures, plates = summary["uncertainty"], summary.get("reflectors")
    assert figures is not None
    equipment = counted(summary["gnbs"]["count"], "gNB")
    equipment += f" and {counted(plates['count'], 'reflector')}" if plates else ""
    return f"Expect {figures['expected']:.1%} coverage ({interval(summary)}) from {equipment}"


def interval(summary: Summary) -> str:
    figures = summary["uncertainty"]
    assert figures is not None
    return f"{100 * figures['low']:.1f}–{figures['high']:.1%}"


def lines(summary: Summary) -> list[str]:
    figures = summary["uncertainty"]
    assert figures is not None
    told = [
        f"That is the mean, with the 5th and 95th percentiles, of {figures['draws']:,} draws of "
        "the heights in doubt. survey.csv lists the roofs most worth measuring."
    ]
    if promise := figures.get("confidence"):
        goal, extra = (summary["gnbs"]["goal"] or {})["coverage"], promise["extra_cost"]
        told.append(
            f"The goal of {percent(goal)} holds in {promise['holds_in']:.0%} of the draws, where "
            f"{promise['share']:.0%} was asked. That adds {amount(extra)} to the cost."
        )
    elif "assured" in figures:
        share = summary["settings"]["confidence"]
        told.append(f"In {share:.0%} of them it covers at least {figures['assured']:.1%}.")
    return told
