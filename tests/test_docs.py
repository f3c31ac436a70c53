"""The Python snippets of each page run, in order, as one program."""

import re
from pathlib import Path

import pytest

import epec
import epec.instance

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda page: page.name)
def test_snippets(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(snippets(page)), page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_page_has_every_exported_name():
    named = set(re.findall(r"`(\w+)", (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")))
    assert {*epec.__all__, *epec.instance.__all__} <= named


def test_every_bundled_instance_is_credited():
    credits = (ROOT / "docs" / "reference" / "credits.md").read_text(encoding="utf-8")
    assert [
        path.stem for path in (ROOT / "instances").glob("*.toml") if f"`{path.stem}`" not in credits
    ] == []
