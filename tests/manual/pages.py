"""The parts of a Markdown page: fenced blocks, links and anchors."""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

_FENCE = re.compile(r"^(?P<fence>```+)(?P<language>\w*)(?P<rest>.*)\n(?P<body>(?s:.*?))^(?P=fence)$", re.M)


class Block(NamedTuple):
    """A fenced block. It gives a file if its first line has `title="NAME"`."""

    language: str
    file: str | None
    body: str
    span: tuple[int, int]  # of the body in the page


def read(page):
    return page.read_text(encoding="utf-8")


def blocks(text):
    for found in _FENCE.finditer(text):
        title = re.search(r'title="([^"]+)"', found["rest"])
        yield Block(found["language"], title and title[1], found["body"], found.span("body"))


def prose(text):
    """The page with its fenced blocks blanked, so that positions stay the same."""
    return _FENCE.sub(lambda found: " " * len(found[0]), text)


def anchors(text):
    """The anchors of the headings, as GitHub and the site both make them."""
    titles = re.findall(r"^#+ +(.+)$", prose(text), re.M)
    return Counter(re.sub(r"[^\w\- ]", "", title.strip().lower()).replace(" ", "-") for title in titles)


def broken_links(page, within):
    """The links that name no file in the folder `within`, or no heading of their page."""
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(read(page)))):
        if re.match(r"https?://", link):
            continue
        path, _, anchor = link.partition("#")
        target = (page.parent / path).resolve() if path else page
        exists = target.is_file() and target.is_relative_to(within)
        if not exists or (anchor and anchors(read(target))[anchor] != 1):
            broken.append(link)
    return broken
