"""Decides who is told what, and queues the message in the caller's transaction."""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta

from charts.kinds import ALL_CHARTS, wording_of
from models.words import listing
from monitor import clock
from monitor.alerts.log import UNRESOLVED, was_red
from monitor.archive.publishing import REPORT, alert_of
from monitor.config.alerts import RULES
from monitor.config.service import Route, mailbox
from monitor.config.settings import Config
from monitor.config.sources import WebhookSettings
from monitor.mail.message import compose
from monitor.mail.webhooks import PREFIX, is_channel
from monitor.store.files import discard, sha256_of_file
from monitor.store.ledger import Record, is_overdue, last_period_done, latest_run
from monitor.store.schema import alerts, chain, dispatches, messages
from monitor.store.store import Store
from reports.chat import Post
from reports.content import OWN_FINDING, Content, grouped
from reports.emails import Email, MailedAlert, chart_picture, defaults_picture, mailed_models, mended_models
from reports.sentences import PASSED

_ENDED_BY_A_RUN = ("late_data", "run_failed")  # a finished run overtakes these
_FIRST = ("pd_level", "pd_shape", "pd_segment", "ranking")  # what is wrong comes before what has changed
_MOST_PICTURES = 4
_LARGEST_ATTACHMENT = 7 * 2**20  # encoded, it stays under the common limit of 10 MB


def queue_report(store: Store, config: Config, content: Content, page: bytes) -> None:
    """One message for a run: its new alerts, and a reminder of every red one that is not acknowledged."""
    due = [
        each for each in _due(store, config, timedelta(0)) if each.model or each.rule not in _ENDED_BY_A_RUN
    ]
    mended = mended_models(content)
    if not (due or mended or config.mail.all_clear):
        return
    notices = [_notice(store, config, alert) for alert in due]
    models = mailed_models(content, [*(alert.model for alert in due), *mended])
    with _housing_matplotlib(store), content.guarded("the pictures of the e-mail"):
        pictured = len({alert.model for alert in due} & set(content.verdicts)) if due else len(models)
        for position, model in enumerate(models[: min(pictured, _MOST_PICTURES)]):
            models[position] = replace(
                model, picture=defaults_picture(content, model.name, f"defaults{position}@pdwatch")
            )
        charted = [
            place
            for place, alert in enumerate(due)
            if alert.rule in ALL_CHARTS and alert.severity == "red" and alert.last_seen == content.period
        ]
        for position in charted[:_MOST_PICTURES]:
            alert = due[position]
            exit, forward, _ = json.loads(alert.key)[2].split()
            picture = chart_picture(
                content, alert.model, alert.rule, exit, int(forward), f"chart{alert.id}@pdwatch"
            )
            notices[position] = replace(notices[position], chart=picture)
    topic = remark = ""
    if not due:
        pressing = [
            each
            for each in store.all(alerts, UNRESOLVED)
            if was_red(each) or is_overdue(config, each.due, each.state)
        ]
        holds = all(each.status == "holds" for each in content.verdicts.values())
        clear = holds and all(each.rule in _ENDED_BY_A_RUN for each in pressing)
        topic = "All clear" if clear else "No new red alert; see the report for open points"
        if mended:
            topic = f"The PDs of {listing(mended)} have moved enough"
        remark = f"The run for {content.as_of} is done. {topic}."
    attach = config.mail.archive_url is None and len(page) <= _LARGEST_ATTACHMENT
    mail = Email(notices, content.as_of, models, topic, remark, attached=attach)
    _queue(store, config, _with_report(store, config, mail), due, page if attach else None)


@contextmanager
def _housing_matplotlib(store: Store) -> Iterator[None]:
    """It keeps its list of fonts in the home folder, and cannot be imported with nowhere to write."""
    folder = store.directory / "cache" / "matplotlib"
    if not os.access(os.environ.get("USERPROFILE" if os.name == "nt" else "HOME", ""), os.W_OK):
        os.environ.setdefault("MPLCONFIGDIR", str(folder))

    def checksums() -> bytes:
        with suppress(OSError):
            return "".join(map(sha256_of_file, sorted(folder.glob("fontlist*.json")))).encode()
        return b"unreadable"

    if (found := checksums()) and found != store.cache.get("fonts", ""):
        discard(folder)
    yield
    if (found := checksums()) and found != store.cache.get("fonts", ""):
        store.cache.put("fonts", "", found)


def queue_alerts(store: Store, config: Config, *, remind: bool = False) -> None:
    """Between runs: alerts that nobody has been told of, and with `remind` those that have waited too long.

    That includes what a first run found while replaying, if it ended before its report.
    """
    queue_overdue(store, config)  # first, since it serves as a reminder too
    if due := _due(store, config, timedelta(days=config.alerts.reminder_days) if remind else None):
        mail = Email([_notice(store, config, each) for each in due])
        _queue(store, config, _with_report(store, config, mail), due, None)


def queue_overdue(store: Store, config: Config) -> None:
    """A message for each owner, who need not be someone who may read of other alerts, or the report."""
    pause = timedelta(days=config.alerts.reminder_days)
    late = [
        each
        for each in store.all(alerts, UNRESOLVED)
        if is_overdue(config, each.due, each.state) and (each.chased is None or _since(each.chased) >= pause)
    ]
    for owner, own in grouped(
        sorted(late, key=lambda each: not was_red(each)), lambda each: each.owner
    ).items():
        recipients = [*config.mail.to, *_channels(config), *_recipients(config, own)]
        with suppress(ValueError):  # a mere name
            recipients.insert(0, mailbox(owner).addr_spec)
        notices = [replace(_notice(store, config, each), is_reminder=False) for each in own]
        with store.transaction():
            _store_message(
                store, config, _with_report(store, config, Email(notices, chases=True)), recipients, None
            )
            for alert in own:
                store.update(alerts, alert.id, notified=clock.stamp(), chased=clock.stamp())


def queue_test(store: Store, config: Config) -> Record:
    remark = "This is a test of pdwatch's mail settings. Alerts will reach you in the same way."
    everyone = [*config.mail.to, *(address for route in config.mail.routes for address in route.to)]
    everyone += [PREFIX + name for name in config.webhooks]
    return _store_message(store, config, Email(topic="Test message", remark=remark), everyone, None)


def _due(store: Store, config: Config, remind_after: timedelta | None) -> list[Record]:
    """Open alerts that someone should hear of, the most urgent first. Only red ones have reminders."""

    def is_due(alert: Record) -> bool:
        if alert.notified is None:
            return was_red(alert) or bool(_recipients(config, [alert]))
        return was_red(alert) and remind_after is not None and _since(alert.notified) >= remind_after

    due = filter(is_due, store.all(alerts, alerts.c.state == "open"))
    return sorted(
        due,
        key=lambda alert: (
            alert.severity != "red",
            _has_passed(store, alert),
            alert.notified is not None,
            not alert.model,
            -alert.last_seen,
            alert.rule not in _FIRST,
            alert.rule != _FIRST[0],
            -alert.id,
        ),
    )


def _since(stamp: str) -> timedelta:
    return max(clock.now() - datetime.fromisoformat(stamp), timedelta(0))


def _has_passed(store: Store, alert: Record) -> bool:
    is_checked = bool(alert.model) and alert.rule != OWN_FINDING
    return is_checked and alert.last_seen < (last_period_done(store) or 0)


def _channels(config: Config) -> list[str]:
    """The webhooks that get whatever `[mail] to` gets."""
    return [PREFIX + name for name, each in config.webhooks.items() if each.models is None]


def _recipients(config: Config, due: Sequence[Record]) -> list[str]:
    routes: list[tuple[Route | WebhookSettings, Sequence[str]]]
    routes = [(each, each.to) for each in (Route(to=config.mail.to), *config.mail.routes)]
    routes += [(each, [PREFIX + name]) for name, each in config.webhooks.items()]
    return [
        address
        for route, to in routes
        for address in to
        if any(
            (was_red(alert) or route.severity == "amber")
            and (route.models is None or alert.model in route.models)
            for alert in due
        )
    ]


def _notice(store: Store, config: Config, row: Record) -> MailedAlert:
    alert = alert_of(row, config)
    if alert.is_own or not alert.model:
        alert = replace(alert, opened=row.opened_at[:10])
    if _has_passed(store, row):
        summary = f"This was last seen in {alert.last_seen}. {alert.summary}"
        alert = replace(alert, headline="an earlier alert is still open", summary=summary, action=PASSED)
        next_step = "review and close it"
    elif alert.is_own or (alert.model and alert.severity != config.alerts.severity(alert.rule)):
        next_step = "please check"  # a lesser finding does not call for the rule's remedy
    else:
        next_step = (wording_of(alert.rule) if alert.rule in ALL_CHARTS else RULES[alert.rule]).next_step
    is_on_the_pds = alert.rule in (*_FIRST, "accuracy_fall", *ALL_CHARTS) and not _has_passed(store, row)
    return MailedAlert(
        **vars(alert), next_step=next_step, is_reminder=bool(row.notified), is_on_the_pds=is_on_the_pds
    )


def _with_report(store: Store, config: Config, mail: Email) -> Email:
    run = latest_run(store)
    entry = run and store.last(chain, chain.c.run == run.id)
    if entry is None or not (mail.as_of or any(each.model for each in mail.alerts)):
        return mail
    if url := config.mail.archive_url:
        return replace(mail, report=f"{url.rstrip('/')}/{entry.folder}/{REPORT}", linked=True)
    return replace(mail, report=str(store.archive / entry.folder / REPORT))


def _queue(store: Store, config: Config, mail: Email, due: Sequence[Record], report: bytes | None) -> None:
    recipients = _recipients(config, due)
    if mail.as_of and (config.mail.all_clear or not due):
        recipients += [*config.mail.to, *_channels(config)]
    with store.transaction():
        _store_message(store, config, mail, recipients, report)
        for alert in due:
            store.update(alerts, alert.id, notified=clock.stamp())


def _store_message(
    store: Store, config: Config, mail: Email, recipients: Sequence[str], report: bytes | None
) -> Record:
    if entry := store.last(chain):
        mail = replace(mail, head=entry.manifest, entry=entry.id)
    channels = [each for each in dict.fromkeys(recipients) if is_channel(each)]
    distinct = {mailbox(each).addr_spec: each for each in recipients if each not in channels}
    message = compose(mail, config.mail, list(distinct.values()), report)
    identity, sender = str(message["Message-ID"]), message["From"].addresses[0].addr_spec

    def stored(content: bytes, to: Iterable[str]) -> Record:
        digest = store.results.put(content)
        row = store.insert(messages, message_id=identity, subject=mail.subject, sender=sender, content=digest)
        for each in to:
            store.insert(dispatches, message=row.id, recipient=each, state="pending", attempts=0, response="")
        return row

    with store.transaction():
        row = stored(message.as_bytes(), distinct or [""])
        if channels:  # a message of its own, under the same Message-ID
            stored(Post.of(mail, identity.strip("<>")).payload(), channels)
    return row
