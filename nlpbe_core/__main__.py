"""`python -m nlpbe_core` is the `nlpbe` command."""

import sys

from nlpbe_core.cli import main

if __name__ == "__main__":
    sys.exit(main())
