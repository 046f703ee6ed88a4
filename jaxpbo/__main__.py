"""`python -m jaxpbo` is the `jaxpbo` command."""

from jaxpbo.cli import main

main()
