"""The command line, as ``python -m rgmwm``."""

import sys

from rgmwm.cli import main

if __name__ == "__main__":
    sys.exit(main())
