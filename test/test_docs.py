"""The manual stays short, and its links lead somewhere."""

import re
from pathlib import Path
from urllib.parse import unquote

import pytest

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
MOST_WORDS = 16_000


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ +(.*?) *$", prose(page), re.M)
    titles = (re.sub(r"\]\(.*?\)", "", heading).lower() for heading in headings)
    slugs = [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
    return {*slugs, *(f"{slug}-{n}" for slug in slugs for n in range(1, slugs.count(slug)))}


def broken_links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if re.match(r"\w+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield link


def test_the_check_tells_a_broken_link_from_a_sound_one(tmp_path):
    (tmp_path / "b.md").write_text("# A `b`: c\n```\n# code\n```\n## Twice\n## Twice\n")
    sound, broken = ["b.md", "b.md#a-b-c", "b.md#twice-1", "#top"], ["c.md", "b.md#code", "#twice"]
    (page := tmp_path / "a.md").write_text("# Top\n" + "".join(f"[x]({k})" for k in sound + broken))
    assert list(broken_links(page)) == broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_resolves(page):
    assert list(broken_links(page)) == []


def test_every_page_that_the_code_names_exists():
    folders = ("adaptive_odom", "benchmarks", "config", "examples", "launch", "scripts")
    files = (file for name in folders for file in (ROOT / name).rglob("*"))
    missing = [
        f"{file.relative_to(ROOT)}: {name}"
        for file in files
        if file.suffix in (".py", ".h", ".sh", ".yaml", ".md")
        for name in re.findall(r"(?<![\w/])docs/[\w/-]+\.md", file.read_text(encoding="utf-8"))
        if not (ROOT / name).exists()
    ]
    assert missing == []


def test_the_manual_is_short():
    manual = set(ROOT.glob("docs/**/*.md")) - set(ROOT.glob("docs/measurements/*.md"))
    assert 0 < sum(len(page.read_bytes().split()) for page in manual) <= MOST_WORDS
