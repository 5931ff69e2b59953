"""`python -m cure_torch` is the `cure` command."""

import sys

from cure_torch._app.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
