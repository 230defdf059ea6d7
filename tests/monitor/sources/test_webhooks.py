import json
import re
from dataclasses import replace

import pytest
import trustme

import monitor
from monitor.errors import Failure
from monitor.service.alarms import Alarms
from reports.chat import Post
from tests.monitor.store.samples import advance, set_time
from tests.monitor.web_server import WebServer

HOSTILE = "<!channel> <@U1> <at>Ann</at> *bold* [bank](https://evil.example) {{DATE(2017-02-14T06:00:00Z)}} &"
POST = Post("1@bank", "A subject", "A text", "", [], {}, "https://reports.example/r?a&b", "abc")


@pytest.fixture
def waits(monkeypatch):
    seconds = []
    monkeypatch.setattr("monitor.clock.wait", lambda _, pause: seconds.append(pause))
    return seconds


@pytest.fixture
def team(running, channel):
    running.configure(webhooks={"team": {"url_env": "TEAM_WEBHOOK", "format": "json"}})
    return running


def add(project, reason="Wrong", severity="red"):
    return monitor.add_alert(project.config, "fi", severity=severity, by="Audit", reason=reason)


def record(project):
    return project.table("mail", recipient="webhook:team")


def texts(payload, *types):
    """Of all the elements of these types, at any depth."""
    if isinstance(payload, dict) and payload.get("type") in types:
        return [payload["text"]]
    parts = payload.values() if isinstance(payload, dict) else payload if isinstance(payload, list) else ()
    return [text for part in parts for text in texts(part, *types)]


@pytest.mark.slow
def test_a_run_is_posted_as_it_is_mailed(team, channel):
    (report,) = advance(team, "2012-03")
    (post,) = channel.posts
    mail = team.table("mail")
    assert mail[["recipient", "state"]].values.tolist() == [["", "written"], ["webhook:team", "sent"]]
    assert (
        set(mail["subject"]) == {post["subject"]} and post["id"] in (team.var / "mail/000001.eml").read_text()
    )
    assert (post["as_of"], post["report"]) == ("2012-03", str(report)) and "attached" not in post["text"]
    assert post["verdicts"] == team.table("verdicts", "2012-03").set_index("model")["verdict"].to_dict()
    assert [each["id"] for each in post["alerts"]] == team.table("alerts", severity="red")["id"].tolist()
    assert not monitor.verify(team.config, post["head"]).findings


def test_teams_gets_a_card_in_which_text_does_nothing(team, channel):
    team.configure(webhooks={"team": {"format": "teams"}}, mail={"archive_url": "https://reports.example"})
    add(team, HOSTILE)
    (attachment,) = channel.posts[0]["attachments"]
    card = attachment["content"]
    assert (channel.posts[0]["type"], card["type"]) == ("message", "AdaptiveCard")
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert {each["type"] for each in card["body"]} == {"RichTextBlock"} and "entities" not in card["msteams"]
    shown = " ".join(texts(card, "TextRun"))
    assert HOSTILE in shown.replace("\u200b", "") and not re.search("<at|{{", shown)
    assert card["actions"][0]["url"].startswith("https://reports.example/2012-02/")


def test_slack_gets_blocks_in_which_text_does_nothing(team, channel):
    team.configure(webhooks={"team": {"format": "slack"}})
    add(team, HOSTILE)
    (post,) = channel.posts
    assert post["mrkdwn"] is False and not texts(post, "mrkdwn") and not re.search("[<>]", json.dumps(post))
    assert "&lt;!channel&gt; &lt;@U1&gt;" in texts(post, "plain_text")[1]


@pytest.mark.slow
@pytest.mark.parametrize("word", ["a", "&", "\U0001f4a5", "\n."])
@pytest.mark.parametrize(("paragraphs", "length"), [(500, 20), (60, 5000), (1, 100_000)])
def test_a_long_message_keeps_within_each_limit_and_keeps_its_start_and_end(word, paragraphs, length):
    text = "\n\n".join([*(f"Alert {at} {word * length}" for at in range(paragraphs)), "Report", "Head abc"])
    post = replace(POST, subject=word[-1] * 250, text=text)
    teams, slack = (json.loads(post.payload(each)) for each in ("teams", "slack"))
    assert len(post.payload("teams").decode().encode("utf-16-le")) <= 28 * 1024
    header, *sections = texts(slack, "plain_text")
    assert (
        len(slack["blocks"]) <= 50 and len(header) <= 150 and all(0 < len(each) <= 3000 for each in sections)
    )
    assert not re.search("&(?!amp;)", header + "".join(sections))
    assert texts(slack, "mrkdwn") == ["<https://reports.example/r?a&amp;b|Open the report>"]
    for shown in (sections, texts(teams, "TextRun")[1:]):
        assert shown[0].startswith("Alert 0") and shown[-2:] == ["Report", "Head abc"]
        assert "is shortened" in shown[-3] or (paragraphs == 1 and shown[-3].endswith("..."))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("status", "body", "state"),
    [
        (202, "", "sent"),
        (500, "rollup_error", "pending"),
        (429, "", "pending"),
        (200, "Microsoft Teams endpoint returned HTTP error 429 with ContextId", "pending"),
        (410, "channel_is_archived", "refused"),
        (302, "", "refused"),
    ],
)
def test_only_a_passing_fault_is_tried_again_unasked(team, channel, status, body, state):
    team.configure(webhooks={"team": {"format": "teams"}})
    channel.answers = [(status, {"Location": "/elsewhere"}, body)]
    add(team)
    assert record(team)["state"].tolist() == [state] and body in record(team)["response"][0]
    team.cli("cycle", status=int(state == "refused"))
    assert len(channel.offered) == 1 + (state == "pending")
    team.cli("mail", "send")
    assert record(team)["state"].tolist() == ["sent"] and len(set(channel.offered)) == 1


@pytest.mark.parametrize("retry_after", ["120", "Thu, 05 Apr 2012 06:02:00 GMT"])
def test_a_channel_that_asks_for_a_pause_gets_it_and_then_its_messages_in_order(
    team, channel, retry_after, monkeypatch
):
    channel.answers = [(429, {"Retry-After": retry_after}, "")]
    numbers = [add(team, "First"), add(team, "Second")]
    set_time(monkeypatch, "2012-04-05T06:01:59")
    team.cli("mail", "send", status=1)
    assert len(channel.offered) == 1 and "wait until 2012-04-05T06:02:01Z" in team.cli("status", status=1).out
    set_time(monkeypatch, "2012-04-05T06:02:01")
    team.cli("cycle")
    assert [each["alerts"][0]["id"] for each in channel.posts] == numbers


def test_a_short_pause_is_waited_for_and_a_chat_gets_one_post_a_second(team, channel, waits):
    channel.answers = [(429, {"Retry-After": "3"}, "")]
    add(team)
    assert waits == [3] and record(team)["state"].tolist() == ["sent"]
    channel.answers = [(503, {"Retry-After": "soon"}, "")] * 2
    add(team, "Second"), add(team, "Third")
    assert record(team)["attempts"].tolist() == [1, 2, 0]
    team.configure(webhooks={"team": {"format": "slack"}})
    team.cli("mail", "send")
    assert len(waits) == 2 and waits[1] <= 1 and "blocks" in channel.posts[-1]


def test_the_address_is_in_no_message_and_no_file(team, channel, monkeypatch):
    channel.answers = [(404, {}, f"Cannot POST {channel.SECRET}, no token {channel.SECRET[-16:]}")]
    said = team.cli("mail", "test", status=1).err
    assert "HTTP 404 Cannot POST ***, no token ***" in said
    for address, words in [(f"{channel.url} x", "TEAM_WEBHOOK cannot be used"), ("", "is not set")]:
        monkeypatch.setenv("TEAM_WEBHOOK", address)
        said += team.cli("mail", "test", status=1).err
        assert words in said
    assert set(record(team)["state"]) == {"cancelled"}
    kept = b"".join(each.read_bytes() for each in team.var.rglob("*") if each.is_file())
    team.configure(webhooks={"team": {"url": channel.url}})
    said += team.cli("status", status=2).err
    assert "the address is a secret" in said and "secretPart" not in said and b"secretPart" not in kept


def test_a_channel_that_is_down_holds_up_no_other_and_one_that_is_removed_says_so(team, channel, monkeypatch):
    with type(channel)() as gone:
        monkeypatch.setenv("GONE", gone.url)
    team.configure(
        webhooks={"team": {"url_env": "GONE"}, "other": {"url_env": "TEAM_WEBHOOK", "format": "json"}}
    )
    add(team)
    assert len(channel.posts) == 1 and "cannot be reached" in record(team)["response"][0]
    team.configure(webhooks={"team": None})
    assert "[webhooks.team] is no longer in the configuration" in team.cli("cycle", status=1).err


@pytest.mark.parametrize(
    ("keys", "posted"),
    [
        ({}, ["red", "service"]),
        ({"severity": "amber"}, ["amber", "red", "service"]),
        ({"models": ["fi"]}, ["red"]),
    ],
)
def test_a_channel_gets_what_a_mail_route_would(team, channel, keys, posted, monkeypatch):
    team.configure(webhooks={"team": keys}, alerts={"reminder_days": 100})
    add(team, severity="amber"), add(team)
    set_time(monkeypatch, "2012-04-20T00:00")
    team.cli("cycle", status=1)
    firsts = [each["alerts"][0] for each in channel.posts]
    assert [each["severity"] if each["model"] else "service" for each in firsts] == posted


@pytest.mark.slow
def test_an_all_clear_and_an_overdue_alert_are_posted(team, channel):
    team.configure(mail={"all_clear": True})
    number = add(team, severity="amber")
    monitor.assign_alert(
        team.config, number, to="ann@bank.example", due="2012-04-01", by="A", reason="Agreed"
    )
    monitor.rerun(team.config, reason="To be sure")
    assert [each["as_of"] for each in channel.posts] == ["2012-02", ""] and "overdue" in channel.posts[1][
        "subject"
    ]


def test_a_private_authority_is_trusted_only_if_it_is_named(team, monkeypatch):
    (authority := trustme.CA()).cert_pem.write_to_path(team.folder / "ca.pem")
    with WebServer(authority) as server:
        monkeypatch.setenv("TEAM_WEBHOOK", f"{server.url}/hook")
        assert "certificate verify failed" in team.cli("mail", "test", status=1).err
        team.configure(webhooks={"team": {"ca_file": "ca.pem"}})
        team.cli("mail", "test")
    assert [json.loads(body)["subject"] for _, body in server.requests] == ["[pdwatch] Test message"]


def test_a_store_that_cannot_be_used_is_posted_once_a_day(team, channel):
    for _ in range(2):
        with pytest.raises(Failure), Alarms().on_failure(team.config):
            raise Failure("The disk is full.")
    assert ["The disk is full." in each["text"] for each in channel.posts] == [True]
