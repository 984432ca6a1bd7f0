"""Run the command line as `python -m peerwatt_platform`."""

import sys

from peerwatt_platform.cli import main

if __name__ == "__main__":
    sys.exit(main())
