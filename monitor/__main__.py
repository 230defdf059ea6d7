"""`python -m monitor` is the `pdwatch` command."""

from monitor.cli import main

main()
