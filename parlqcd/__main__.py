"""`python -m parlqcd`."""

import sys

from parlqcd.cli.main import main

sys.exit(main())
