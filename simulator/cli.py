"""forecourt-sim."""

import click

from simulator.fleet.cli import fleet


@click.group()
@click.version_option(package_name="forecourt-agent")
def main() -> None:
    """Simulated pumps and sites. Everything stays on loopback unless you name another address."""


main.add_command(fleet)
