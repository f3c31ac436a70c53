"""Rewrite the commands' outputs and the tables of keys in the given pages, or in all pages.

Run it as `python tests/update_docs.py [PAGE ...]`, and read the changes before you commit them.
"""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path

from manual.commands import with_fresh_outputs
from manual.keys import with_fresh_tables
from manual.pages import PAGES, read

if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        old = read(page)
        try:
            with redirect_stdout(io.StringIO()):  # what the snippets print
                new = with_fresh_outputs(with_fresh_tables(old))
        except Exception as error:
            error.add_note(f"The page is {page}.")
            raise
        if new != old:
            page.write_text(new, encoding="utf-8")
            sys.stdout.write(f"Rewrote {page}\n")
