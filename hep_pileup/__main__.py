"""``python -m hep_pileup``."""

import sys

from hep_pileup._cli.main import main

if __name__ == "__main__":
    sys.exit(main())
