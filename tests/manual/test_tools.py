"""The checks of the manual pass what varies between machines, and fail what is wrong."""

from typing import Literal

import pytest
from pydantic import BaseModel, Field

from manual.commands import epec_commands, parse, with_fresh_outputs
from manual.keys import with_fresh_tables
from manual.outputs import abridge, matches
from manual.pages import broken_links

OUTPUT = """\
Nash equilibrium, proved: no player can gain more than 0.001%.
epec 0.1.0: status nash, 0.022 s

Players
player  objective  gain  seconds   MB
─────────────────────────────────────
north     22.2222     0     0.31  174
south        4.75  2.75     0.02  198

Buses
bus    price
────────────
north    3.5
south    4.5"""


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("0.022 s", "13.500 s", True),
        ("0.1.0", "0.12.3", True),
        ("0.31  174", "7.25  203", True),
        ("22.2222", "22.2223", True),
        ("22.2222     0", "22.2222 1e-13", True),
        ("can gain", "can\ngain", True),
        ("4.75", "4.76", False),
        (" 4.75", "-4.75", False),
        ("22.2222     0", "22.2222  0.01", False),
        ("22.2222     0", "22.2322     0", False),
        ("0.001%", "0.002%", False),
        ("status nash", "status not_nash", False),
        ("north    3.5\n", "", False),
        ("south    4.5", "south    4.5\neast 1", False),
    ],
)
def test_only_times_versions_and_rounding_may_differ(old, new, same):
    assert old in OUTPUT
    assert matches(OUTPUT.splitlines(), OUTPUT.replace(old, new).splitlines()) == same


@pytest.mark.parametrize(
    ("shown", "same"),
    [
        (["...", "Buses", "...", "south 4.5"], True),
        (["...", "Buses", "...", "Players", "..."], False),
        (["Players", "..."], False),
        (["...", "north 3.5"], False),
        (["...", "north", "..."], False),
        ([], False),
    ],
)
def test_an_elision_stands_for_whole_lines_in_order(shown, same):
    assert matches(shown, OUTPUT.splitlines()) == same


def test_rewriting_keeps_the_elisions_where_a_table_gains_a_column_and_a_row():
    shown = ["Verdict", "...", "Buses", "bus price", "north 3", "south 4", "..."]
    buses = ["Buses", "bus price demand", "north 5 1", "east 9 9", "south 6 2"]
    printed = ["Verdict", "Firms", "owner profit", "north 3", "", *buses, "", "Lines", "tie north south 4"]
    assert abridge(shown, printed) == ["Verdict", "...", *buses, "..."]
    assert abridge([], printed) == printed


def test_a_page_runs_with_its_own_files_and_a_wrong_verdict_is_rewritten():
    page = """\
```json title="point.json"
{"north": 1, "south": 1}
```
```console
$ epec check two-towns --point point.json --json > result.json
$ echo $?
1
$ grep '"status"' result.json
  "status": "%s",
```
"""
    assert with_fresh_outputs(page % "nash") == page % "not_nash"


def test_an_elision_cannot_hide_an_error():
    with pytest.raises(ValueError, match="does not show the error"):
        with_fresh_outputs("```console\n$ epec solve absent.toml\n...\n```\n")


def test_commands_are_found_in_a_script_and_a_wrong_flag_is_refused():
    script = "# epec is here\ncd x && .venv/bin/epec solve a \\\n  --jsn > out  # epec again\nepec list"
    wrong, right = epec_commands(script)
    assert (wrong, right) == (["solve", "a", "--jsn"], ["list"])
    parse(right)
    with pytest.raises(Exception, match="--jsn"):
        parse(wrong)


class Line(BaseModel):
    start: str = Field(alias="from", description="Where it begins.")
    kind: Literal["ac", "dc"] = "ac"
    """How it carries
    power."""
    limit: float | None = None


def test_a_table_of_keys_is_written_once_and_needs_descriptions():
    marker = f"<!-- keys: {__name__}:Line except limit -->\n"
    table = """
| Key | Type | Default | Meaning |
|---|---|---|---|
| `from` | text | required | Where it begins. |
| `kind` | `"ac"` or `"dc"` | `"ac"` | How it carries power. |
"""
    for old in ("", table, table.replace("begins", "ends")):
        assert with_fresh_tables(f"{marker}{old}\nMore.\n") == f"{marker}{table}\nMore.\n"
    with pytest.raises(ValueError, match="no description of limit"):
        with_fresh_tables(f"<!-- keys: {__name__}:Line -->\n")


def test_a_link_needs_its_file_and_its_heading(write, tmp_path):
    write("other.md", "# The `--all` flag\n```sh\n# comment\n```\n")
    links = ["other.md#the---all-flag", "#here", "other.md#comment", "#there", "absent.md"]
    page = write("page.md", "# Here\n" + " ".join(f"[x]({link})" for link in links))
    assert broken_links(page, within=tmp_path) == links[2:]
