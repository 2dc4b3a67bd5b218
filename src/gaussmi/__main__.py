"""`python -m gaussmi`."""

from gaussmi.cli import main

main()
