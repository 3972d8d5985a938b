"""`python -m smchain` is the `smchain` command."""

from smchain.cli.main import main

raise SystemExit(main())
