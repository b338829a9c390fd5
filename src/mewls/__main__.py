"""`python -m mewls`."""

import sys

from mewls._cli import main

if __name__ == "__main__":
    sys.exit(main())
