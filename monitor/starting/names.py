"""The names and codes by which `init` tells layouts and exits apart. Those of the roles are the guesser's."""

import re
from collections.abc import Iterable

from monitor.reading.codes import event_code
from monitor.reading.guessing import PD, RATING, SCORE, is_named

SNAPSHOT = r"snapshot|as.?of|report|extract|cut.?off|stichtag"
ISSUE = r"issue|orig|start|open|fund|disburs|grant|book|appl|beginn"
# The likeliest first.
END = (r"default|charge|write|ausfall", r"(^|[\W_])end|clos|exit|terminat|ende", r"last.?(pay|pymn?t|pmt)")
NO_LIFE = r"birth|dob|matur|next|due|pull|earliest"  # dates that are neither a loan's issue nor its end

DEFAULT = r"default|bankrupt|fail|ausfall|charge.?off|write.?off|(^|[\W_])(bad|dflt|def)($|[\W_\d])"
SURE_EVENT = rf"{DEFAULT}|event|exit"
EVENT = rf"{SURE_EVENT}|status|state$|flag|target|outcome|label"
PREPAYMENT = r"pre.?pa|pay.?off|paid|repay|matured|redeem|redemp|early|refinanc|merge|acqui|getilgt|settled"
CLOSING = r"zero.?bal|^zb|clos(ed|ing|ure)|terminat"
DAYS_LATE = r"dpd|days?.?(past|over|late|del|in.?arr)|arrears"
MONTHS_LATE = r"dlq|delinq|delq|(months?|mths|payments?).?(late|past|over|behind|in.?arr)|^late$|^mia$|^mpd$"
HISTORY = r"prior|prev|ever|hist|since|worst|max|\dyrs?$|num|count|amo?u?nt"
LATER = (
    r"(^|[\W_])(last|total.?(pymnt|pay|rec)|recover|out.?prn|collection|remaining|current|loss|settlement)"
)

# Codes, as `event_code` spells them.
MEANS_DEFAULT = (
    r"^(d|sd|rd|bad|co|reo|ra|chgoff)$|^default|bankr|fail|charged?.?off|writ\w+.?off|foreclos|ausfall"
)
MEANS_YES = r"^(1|y|yes|t|ja)$"
MEANS_OTHER_EXIT = rf"^(?!un|not|non).*({PREPAYMENT}|closed|sold|withdrawn|cancel|delist)|^(p|pif|nr|wr)$"
MEANS_EXIT = f"{MEANS_DEFAULT}|{MEANS_OTHER_EXIT}"
MEANS_OPEN = r"^(0|n|no|f|c|ok|good|nein)$|current|activ|alive|open|perform|late|grace|issued|delinq|arrears"


def ranks_risk(name: str) -> bool:
    """Whether it is named like a PD, a score or a rating."""
    return any(role.has_name(name) for role in (PD, SCORE, RATING))


def meaning(code: str, pattern: str) -> bool:
    return is_named(event_code(code), pattern)


def named(names: Iterable[str], pattern: str) -> list[str]:
    return [name for name in names if is_named(name, pattern)]


def as_written(codes: Iterable[str]) -> list[object]:
    """Codes for the configuration, with whole numbers out of their quotes."""
    return [int(code) if re.fullmatch(r"-?\d{1,9}", code) else code for code in codes]
