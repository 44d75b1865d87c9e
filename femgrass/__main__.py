"""`python -m femgrass` is the `femgrass` command."""

from femgrass.cli import main

main()
