"""The `pdwatch` command, and the options that its subcommands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import monitor

if TYPE_CHECKING:
    from monitor.archive.publishing import Signature
    from monitor.config.settings import Config
    from monitor.store.store import Store

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
_CONFIG = Path("config.toml")

AsOf = Annotated[
    str | None, typer.Option("--as-of", metavar="P", help="A period, such as 2024-06, 2024Q2 or 2024.")
]
By = Annotated[str, typer.Option("--by", metavar="NAME", help="Who decides. It goes into the archive.")]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why. It goes into the archive.")]
Revision = Annotated[int | None, typer.Option(metavar="N", help="An earlier revision of that period.")]


def group(name: str, summary: str, panel: str) -> typer.Typer:
    commands = typer.Typer(no_args_is_help=True, help=summary)
    app.add_typer(commands, name=name, rich_help_panel=panel)
    return commands


def configuration(context: typer.Context) -> "Config":
    return monitor.load_config(context.obj)


@contextmanager
def opened(context: typer.Context, *, to_write: bool = False) -> Iterator[tuple["Store", "Config"]]:
    from monitor.access import reading, writing

    config = configuration(context)
    with writing(config) if to_write else reading(config) as store:
        yield store, config


@contextmanager
def deciding(context: typer.Context, by: str, reason: str) -> Iterator[tuple["Store", "Config", "Signature"]]:
    """An empty name or reason is refused before the store's lock is waited for."""
    from monitor.archive.publishing import Signature

    signature = Signature(by, reason)
    with opened(context, to_write=True) as (store, config):
        yield store, config, signature


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"pdwatch {version('pdwatch')}")
        raise typer.Exit


@app.callback()
def options(
    context: typer.Context,
    config: Annotated[Path, typer.Option(metavar="PATH", help="The configuration file.")] = _CONFIG,
    version: Annotated[
        bool, typer.Option("--version", is_eager=True, callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Monitors and validates credit default models, period by period. Try `pdwatch demo`."""
    context.obj = config
