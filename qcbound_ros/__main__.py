"""`python -m qcbound_ros` is the `qcbound` command."""

import sys

from .cli import main

if __name__ == "__main__":
    sys.exit(main())
