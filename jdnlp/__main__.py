"""`python -m jdnlp` is the `jdnlp` command."""

import sys

from jdnlp.cli import main

if __name__ == "__main__":
    sys.exit(main())
