"""What counts as worse. Any change of the code sends a marginal run either way, so failures are
judged by their count, and most errors by their group."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from statistics import median

from benchmarks.outcome import Outcome
from benchmarks.report import figure

Pair = tuple[Outcome, Outcome]  # as recorded, and now

GROUP_GROWTH, RUN_GROWTH = 1.25, 3.0  # of a group's median error, and of one run's error
STRICT = {("real", "drift, %"): 1.05}  # by part and error, for each run, and with no floor
FLOORS = {"m": 0.005, "mm": 1.0, "%": 0.05, "degrees": 0.02}  # by unit: less is no change


def paired(recorded: list[Outcome], now: list[Outcome]) -> list[Pair]:
    before = {(each.group, each.run): each for each in recorded}
    return [(before[key], each) for each in now if (key := (each.group, each.run)) in before]


def name_of(outcome: Outcome) -> str:
    return outcome.group if outcome.run == outcome.group else f"{outcome.group} / {outcome.run}"


def worse(part: str, pairs: list[Pair]) -> Iterator[str]:
    groups: dict[str, list[Pair]] = defaultdict(list)
    for pair in pairs:
        groups[pair[0].group].append(pair)
    for name, group in groups.items():
        yield from _more_failures(name, [group])
        yield from _larger_errors(part, name, group)
    if len(groups) > 1:
        yield from _more_failures("all groups", list(groups.values()))


def changed(pairs: list[Pair]) -> Iterator[str]:
    """The runs that fail in another way than they did, whether or not that is tolerated."""
    for old, new in pairs:
        if old.failures != new.failures:
            was, now = (" and ".join(each.failures) or "held" for each in (old, new))
            yield f"{name_of(new)}: {was} -> {now}"


def _more_failures(name: str, groups: list[list[Pair]]) -> Iterator[str]:
    """Chance explains one standard deviation of the difference between two binomial counts."""
    runs = sum(map(len, groups))
    for way in sorted({way for group in groups for _, new in group for way in new.failures}):
        before = [sum(way in old.failures for old, _ in group) for group in groups]
        now = sum(way in new.failures for group in groups for _, new in group)
        variance = sum(
            2 * k * (1 - k / len(group)) for k, group in zip(before, groups, strict=True)
        )
        if now > (most := sum(before) + math.floor(math.sqrt(variance))):
            yield f"{name}: {way} in {now} of {runs} runs, from {sum(before)} (at most {most})"


def _larger_errors(part: str, name: str, group: list[Pair]) -> Iterator[str]:
    for error in dict.fromkeys(error for old, _ in group for error in old.errors):
        strict = STRICT.get((part, error))
        floor = 0.0 if strict else FLOORS.get(error.rpartition(", ")[2], 0.0)
        growths = []
        for old, new in group:
            # How far a failed run goes wrong is chance.
            if error not in old.errors or (not strict and (old.failures or new.failures)):
                continue
            before, now = old.errors[error], new.errors.get(error, math.inf)
            growths.append((now - floor) / max(before, 1e-12))
            if growths[-1] > (strict or RUN_GROWTH):
                yield f"{name_of(new)}: {error}: {figure(before)} -> {figure(now)}"
        if not strict and growths and GROUP_GROWTH < (typical := median(growths)) <= RUN_GROWTH:
            yield f"{name}: {error}: {typical:.2f} times the record, over {len(growths)} runs"
