"""Every link in the docs leads to a file, and to a heading if it names one."""

import re
from collections import Counter

import pytest
from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^ *```.*?^ *```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\(([^)\s]+)(?: \"[^\"]*\")?\)|^\[[^]]+\]: (\S+)", re.MULTILINE)
MENTION = re.compile(r"\bdocs/[\w-]+\.md(?:#[\w-]+)?")


def anchors(text):
    """The anchors of a page's headings, by GitHub's rules."""
    seen = Counter()
    for title in re.findall(r"^#{1,6} +(.+?) *$", FENCED.sub("", text), re.MULTILINE):
        name = re.sub(r"\]\([^)]*\)|[^\w -]", "", title.lower()).replace(" ", "-")
        yield f"{name}-{seen[name]}" if seen[name] else name
        seen[name] += 1


def links(text):
    prose = re.sub(r"`[^`\n]*`", "", FENCED.sub("", text))
    found = (inline or defined for inline, defined in LINK.findall(prose))
    return [link for link in found if not re.match(r"[a-z]+:", link)]


def is_dead(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    if not target.exists():
        return True
    return bool(anchor) and anchor not in anchors(target.read_text("utf-8"))


def test_dead_links_are_found_and_live_ones_are_not(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# `map -> odom`, twice\n## Limits\n## Limits\n```\n# comment [a](code.md)\n```\n"
        "[a](#map---odom-twice) [b](page.md#limits-1) [c](https://example.org) `x[0](y)`\n"
        "[d](#comment) ![e](gone.png) [f\ng](page.md#limits-2)\n\n[h]: other.md\n"
    )
    dead = [link for link in links(page.read_text()) if is_dead(link, page)]
    assert dead == ["#comment", "gone.png", "page.md#limits-2", "other.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_no_dead_link(page):
    assert not [link for link in links(page.read_text("utf-8")) if is_dead(link, page)]


def test_the_pages_that_code_and_config_files_name_exist():
    patterns = "coop_loc_oci/**/*.py", "launch/*.py", "config/**/*.yaml"
    named = {
        (path.name, link)
        for pattern in patterns
        for path in ROOT.glob(pattern)
        for link in MENTION.findall(path.read_text("utf-8"))
    }
    assert named
    assert not [one for one in named if is_dead(one[1], PAGES[0])]
