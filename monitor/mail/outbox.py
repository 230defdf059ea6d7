"""Decides who is told what, and queues the message in the caller's transaction."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, timedelta

from charts.kinds import ALL_CHARTS, wording_of
from monitor import clock
from monitor.alerts.log import Condition
from monitor.archive.publishing import REPORT
from monitor.config.alerts import RULES
from monitor.config.service import MailSettings, Route, mailbox
from monitor.config.settings import Config
from monitor.mail.message import compose
from monitor.store.files import discard, sha256_of_file
from monitor.store.ledger import Record, last_period_done, latest_run
from monitor.store.schema import alerts, chain, dispatches, messages
from monitor.store.store import Store
from reports.content import Content
from reports.emails import Email, MailedAlert, chart_picture, defaults_picture, mailed_models
from reports.sentences import PASSED

_ENDED_BY_A_RUN = ("late_data", "run_failed")  # a finished run overtakes these
_FIRST = ("pd_level", "pd_shape", "pd_segment", "ranking")  # what is wrong comes before what has changed
_MOST_PICTURES = 4
_LARGEST_ATTACHMENT = 7 * 2**20  # encoded, it stays under the common limit of 10 MB


def queue_report(
    store: Store, config: Config, content: Content, page: bytes, today: Sequence[Condition] = ()
) -> None:
    """One message for a run: its new alerts, and a reminder of every red one that is not acknowledged."""
    due = [
        each for each in _due(store, config, timedelta(0)) if each.model or each.rule not in _ENDED_BY_A_RUN
    ]
    if not due and not config.mail.all_clear:
        return
    notices = [_notice(store, config, alert, today) for alert in due]
    models = mailed_models(content, [alert.model for alert in due])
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
        red = [each for each in content.alert_rows if each.severity == "red" and each.state != "closed"]
        holds = all(each.status == "holds" for each in content.verdicts.values())
        clear = holds and all(each.rule in _ENDED_BY_A_RUN for each in red)
        topic = "All clear" if clear else "No new red alert; see the report for open points"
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
    if due := _due(store, config, timedelta(days=config.alerts.reminder_days) if remind else None):
        mail = Email([_notice(store, config, each) for each in due])
        _queue(store, config, _with_report(store, config, mail), due, None)


def queue_test(store: Store, config: Config) -> Record:
    remark = "This is a test of pdwatch's mail settings. Alerts will reach you in the same way."
    everyone = [*config.mail.to, *(address for route in config.mail.routes for address in route.to)]
    return _store_message(store, config, Email(topic="Test message", remark=remark), everyone, None)


def _due(store: Store, config: Config, remind_after: timedelta | None) -> list[Record]:
    """Open alerts that someone should hear of, the most urgent first. Only red ones have reminders."""

    def is_due(alert: Record) -> bool:
        if alert.notified is None:
            return alert.severity == "red" or bool(_recipients(config.mail, [alert]))
        waited = max(clock.now() - datetime.fromisoformat(alert.notified), timedelta(0))
        return alert.severity == "red" and remind_after is not None and waited >= remind_after

    done = last_period_done(store)
    due = filter(is_due, store.all(alerts, alerts.c.state == "open"))
    return sorted(
        due,
        key=lambda alert: (
            alert.severity != "red",
            bool(alert.model) and alert.last_seen < (done or 0),
            alert.notified is not None,
            not alert.model,
            -alert.last_seen,
            alert.rule not in _FIRST,
            alert.rule != _FIRST[0],
            -alert.id,
        ),
    )


def _recipients(settings: MailSettings, due: Sequence[Record]) -> list[str]:
    return [
        address
        for route in (Route(to=settings.to), *settings.routes)
        for address in route.to
        if any(
            (alert.severity == "red" or route.severity == "amber")
            and (route.models is None or alert.model in route.models)
            for alert in due
        )
    ]


def _notice(store: Store, config: Config, alert: Record, today: Sequence[Condition] = ()) -> MailedAlert:
    """The log keeps a red alert as it was found. The mail says what is so `today`."""
    opened = config.calendar.label(alert.opened) if alert.model else alert.opened_at[:10]
    words = (alert.headline, alert.summary, alert.action)
    next_step = (wording_of(alert.rule) if alert.rule in ALL_CHARTS else RULES[alert.rule]).next_step
    if alert.model and alert.severity == "amber" and config.alerts.severity(alert.rule) == "red":
        next_step = "please check"  # a lesser finding does not call for the rule's remedy
    if alert.model and alert.severity == "red":
        lasting = [each for each in today if each.key == alert.key and not each.lesser]
        if alert.last_seen < (last_period_done(store) or 0):
            last = config.calendar.label(alert.last_seen)
            summary = (
                f"This was last seen in {last}, and is no longer red. As found in {opened}: {alert.summary}"
            )
            words, next_step = ("an earlier alert is still open", summary, PASSED), "review and close it"
        elif lasting:
            words = lasting[0].headline, lasting[0].summary, lasting[0].action
        elif alert.opened < alert.last_seen:
            words = alert.headline, f"As found in {opened}: {alert.summary}", alert.action
    return MailedAlert(
        alert.id, alert.severity, alert.model, next_step, opened, *words, is_reminder=bool(alert.notified)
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
    recipients = _recipients(config.mail, due)
    if mail.as_of and config.mail.all_clear:
        recipients += config.mail.to
    with store.transaction():
        _store_message(store, config, mail, recipients, report)
        for alert in due:
            store.update(alerts, alert.id, notified=clock.stamp())


def _store_message(
    store: Store, config: Config, mail: Email, recipients: Sequence[str], report: bytes | None
) -> Record:
    if entry := store.last(chain):
        mail = replace(mail, head=entry.manifest, entry=entry.id)
    distinct = {mailbox(each).addr_spec: each for each in recipients}
    message = compose(mail, config.mail, list(distinct.values()), report)
    with store.transaction():
        row = store.insert(
            messages,
            message_id=str(message["Message-ID"]),
            subject=mail.subject,
            sender=message["From"].addresses[0].addr_spec,
            content=store.results.put(message.as_bytes()),
        )
        for recipient in distinct or [""]:
            store.insert(
                dispatches, message=row.id, recipient=recipient, state="pending", attempts=0, response=""
            )
    return row
