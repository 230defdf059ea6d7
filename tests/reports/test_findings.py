"""The catalogue of findings and the code that makes them must not drift apart."""

import ast
import tomllib

from tests.project import ROOT

CLAIMS = set(tomllib.loads((ROOT / "reports/findings.toml").read_text("utf-8"))) - {"phrases", "cause"}
FOLDERS = (
    "models/judging",
    "models/causes",
    "models/remedies",
    "monitor/assessing",
    "monitor/running",
    "monitor/alerts",
    "monitor/service",
)
NODES = [
    node
    for folder in FOLDERS
    for path in (ROOT / folder).rglob("*.py")
    for node in ast.walk(ast.parse(path.read_text("utf-8")))
]


def test_every_claim_has_words_and_all_words_have_a_claim():
    calls = [each for each in NODES if isinstance(each, ast.Call)]
    named = [each.args[0] for each in calls if ast.unparse(each.func) == "Finding" and each.args]
    named += [word.value for each in calls for word in each.keywords if word.arg == "claim"]
    made = {each.value for each in named if isinstance(each, ast.Constant)}
    assert len(made) > 20 and made <= CLAIMS
    assert not CLAIMS - {each.value for each in NODES if isinstance(each, ast.Constant)}
