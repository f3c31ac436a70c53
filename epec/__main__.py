"""`python -m epec` is the `epec` command."""

from epec.cli import main

if __name__ == "__main__":
    main()
