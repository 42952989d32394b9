"""`python -m parsinv`."""

from parsinv.cli import main

raise SystemExit(main())
