"""`serve`, `cycle`, `mail`, `backup` and `restore`."""

from pathlib import Path
from typing import Annotated

import typer

import monitor
from monitor.cli.app import By, Reason, app, configuration, deciding, group, opened
from monitor.cli.console import log_to_standard_error, print_table, progress_bar, say
from monitor.errors import Failure, UsageError

_PANEL = "Operations"
Folder = Annotated[Path, typer.Argument(metavar="DIR")]


@app.command(rich_help_panel=_PANEL)
def serve(context: typer.Context) -> None:
    """Run the scheduler in the foreground, until SIGTERM."""
    from monitor.service import scheduler

    log_to_standard_error(with_time=True)
    scheduler.serve(context.obj)


@app.command(rich_help_panel=_PANEL)
def cycle(context: typer.Context) -> None:
    """One round of `serve`, for cron or Airflow.

    Exits 1 if data are refused, held or late, or a run or mail failed.
    """
    from monitor.service.scheduler import cycle_once

    log_to_standard_error(with_time=True)
    raise typer.Exit(0 if cycle_once(context.obj) else 1)


mail = group("mail", "Test the mail settings, and look after the outbox.", _PANEL)


@mail.command()
def test(context: typer.Context) -> None:
    """Send a test message to every configured recipient. Exits 1 if one does not get it."""
    from monitor.mail.outbox import queue_test
    from monitor.mail.sending import send_waiting
    from monitor.store.schema import dispatches

    with opened(context, to_write=True) as (store, config):
        undelivered = send_waiting(store, config, only=queue_test(store, config).id)
        for each in undelivered:  # a test is not worth retrying
            store.update(dispatches, each.id, state="cancelled")
    raise typer.Exit(1 if undelivered else 0)


@mail.command("list")
def list_mail(context: typer.Context) -> None:
    """The delivery record of every message and recipient."""
    table = monitor.table(configuration(context), "mail")
    print_table(list(table.columns), table.itertuples(index=False))


@mail.command()
def send(context: typer.Context) -> None:
    """Try all undelivered mail again, also to recipients that were refused. Exits 1 if some is left."""
    from monitor.mail.sending import send_waiting

    with opened(context, to_write=True) as (store, config):
        undelivered = send_waiting(store, config, refused_too=True)
    say(f"{len(undelivered)} undelivered.")
    raise typer.Exit(1 if undelivered else 0)


@mail.command()
def cancel(
    context: typer.Context, number: Annotated[int, typer.Argument(metavar="MESSAGE")], by: By, reason: Reason
) -> None:
    """Give up on a message's undelivered recipients."""
    from monitor.mail import sending

    with deciding(context, by, reason) as (store, config, signature):
        sending.cancel(store, config, number, signature)
    print(f"Cancelled message {number}.")


@app.command(rich_help_panel=_PANEL)
def backup(context: typer.Context, folder: Folder) -> None:
    """Copy the whole store, database included, into a new folder. Safe while `serve` runs."""
    from monitor.store.copying import back_up
    from monitor.store.schema import deliveries

    with opened(context) as (store, _), store.at_rest(), progress_bar("Copying"):
        if store.last(deliveries) is None:
            raise UsageError("The store is empty, so there is nothing to back up.")
        back_up(store, folder)
    print(folder)


@app.command(rich_help_panel=_PANEL)
def restore(context: typer.Context, folder: Folder) -> None:
    """Fill the configured store, which must be empty, from a backup, and verify it."""
    from monitor.archive.verifying import verify_store
    from monitor.store import copying

    with opened(context, to_write=True) as (store, _), progress_bar("Copying"):
        copying.restore(folder, store)
        result = verify_store(store)
    if result.findings:
        raise Failure("Restored, but the backup was damaged:\n" + "\n".join(result.findings))
    print(f"Restored and verified {result.entries:,} entries. Head: {result.head or 'none yet'}")
