"""What a run leaves in the record."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Outcome:
    group: str  # the runs whose failures are counted together
    run: str  # unique within its group
    failures: tuple[str, ...] = ()  # the ways in which it failed, such as "off track"
    errors: dict[str, float] = field(default_factory=dict)  # by "name, unit"; smaller is better
