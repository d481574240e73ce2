"""Every relative link of the manual leads to a file, and to a heading in it."""

import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.MULTILINE | re.DOTALL)


def anchors(page):
    """As GitHub names the headings."""
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    names = Counter(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)
    return {*names, *(f"{name}-{k}" for name, count in names.items() for k in range(1, count))}


def links(page):
    """The file and the anchor of each relative link or image."""
    for target in re.findall(r"\]\(([^)]*)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"[a-z]+:", target):
            name, _, anchor = target.partition("#")
            yield (page.parent / name if name else page).resolve(), anchor


def broken(page):
    return [
        (file.name, anchor)
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_resolves(page):
    assert broken(page) == []


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} - {file for file, _ in links(README)} == set()


def test_a_missing_file_or_heading_is_found(tmp_path):
    (tmp_path / "other.md").write_text("# The `tf` node, again\n\n```\n# A comment\n```\n")
    (tmp_path / "page.md").write_text(
        "# Here\n[a](#here) [b](other.md#the-tf-node-again) [c](https://example.org) `x[0](y)`\n"
        "[`d`](other.md#a-comment) [two\nlines](#there) ![e](gone.png)\n"
    )
    assert broken(tmp_path / "page.md") == [("other.md", "a-comment"), ("page.md", "there"), ("gone.png", "")]
