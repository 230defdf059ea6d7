"""Periods with conditions made by hand, and what a validator then reads."""

import email
import email.policy
from dataclasses import replace

from monitor.access import reading, writing
from monitor.alerts.log import Condition, record_period
from monitor.archive.reporting import report_content
from monitor.mail.outbox import queue_alerts
from monitor.mail.sending import send_waiting
from monitor.store.ledger import latest_run
from reports.content import Previous
from reports.sections import overview
from tests.project import BY


def observe(project, pattern, first=0, rule="pd_level"):
    """One period from 2012-01 on for each character: r is red, a amber, ! a red that reopens."""
    config = project.config
    with writing(config) as store:
        for period, mark in enumerate(pattern, config.start + first):
            words = [f"{part} of {config.calendar.label(period)}" for part in ("head", "summary", "action")]
            found = Condition(rule, *words, "fi", lasts=12, lesser=mark == "a")
            found = replace(found, reopens=True) if mark == "!" else found
            record_period(store, config, period, [] if mark == "." else [found])
        queue_alerts(store, config)
        send_waiting(store, config)
    return project.table("alerts", rule=rule)


def assign(project, to="Ann Lee", due="2999-12-31", number=1, by=BY, status=0):
    return project.cli("alerts", "assign", number, "--to", to, "--due", due, *by, status=status)


def signed(name):
    return "--by", name, "--reason", "mended"


def mails(project):
    files = sorted(project.var.glob("mail/*.eml"))
    return [email.message_from_bytes(each.read_bytes(), policy=email.policy.default) for each in files]


def subjects(project):
    return [each["Subject"].removeprefix("[pdwatch] ") for each in mails(project)]


def changes(project, as_of):
    """What the report of that period would say of the alerts. The project must have been run."""
    config, period = project.config, project.config.period(as_of)
    with reading(config) as store:
        content = report_content(store, config, latest_run(store))
    previous = Previous(config.calendar.label(period - 1), "9999")
    return overview.changes(replace(content, period=period, previous=previous), [])
