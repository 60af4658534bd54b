"""`python -m uaro` is the `uaro` command."""

import sys

from uaro.cli import main

if __name__ == "__main__":
    sys.exit(main())
