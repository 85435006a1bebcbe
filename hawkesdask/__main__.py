"""`python -m hawkesdask` is the `hawkesdask` command."""

from hawkesdask.cli.main import main

if __name__ == "__main__":
    main()
