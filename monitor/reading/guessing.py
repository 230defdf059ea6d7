"""Guesses which column has which role, for `init` and `assess` alike.

A column is plausible if it has one of the role's names and its values fit. Where `likeliest` leaves several,
`assess` asks, and `init` marks its choice as one to check.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from monitor.reading.codes import event_code

# As `event_code` spells them.
DEFAULT_CODES = ("1", "y", "yes", "t", "bad", "d", "default", "defaulted")
SURVIVAL_CODES = ("0", "n", "no", "f", "good", "performing", "non-default", "no default")
# The name of a key to anything, be it an obligor or a branch.
IDENTIFIER = r"(^|[\W_])(id|no|nr|key)$|(?-i:[a-z]I[dD]$)|^id[\W_]|permno|permco|gvkey|cusip|isin"
_WINDOW = re.compile(r"(?<![a-z\d])(\d{1,2})[ _-]?(m|mo|mos|mths?|months?|y|yrs?|years?)(?![a-z])")


def is_named(name: str, pattern: str) -> bool:
    return re.search(pattern, name, re.IGNORECASE) is not None


def has_words(name: str, pattern: str) -> bool:
    """Words are parted by anything but letters and digits, and as in `defaultFlag12`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return is_named(re.sub(r"[\W_]+", " ", spaced).strip(), rf"\b({pattern})\b")


def months_in_name(name: str) -> int | None:
    """12 for default_12m."""
    found = _WINDOW.search(re.sub(r"(?<=[a-z])(?=\d)", "_", name.lower()))
    return int(found[1]) * (12 if found[2][0] == "y" else 1) if found else None


def has_only_known_flags(values: pd.Series) -> bool:
    return set(map(event_code, values.unique())) <= {"", *DEFAULT_CODES, *SURVIVAL_CODES}


def _is_flag(values: pd.Series) -> bool:
    """Of two codes, the user can explain one."""
    codes = set(map(event_code, values.unique())) - {""}
    return has_only_known_flags(values) or (
        len(codes) == 2 and not codes.isdisjoint({*DEFAULT_CODES, *SURVIVAL_CODES})
    )


def is_number(values: pd.Series) -> bool:
    filled = values[values != ""]
    return bool(
        filled.empty or filled.str.fullmatch(r"[^\w]?[\d.,' \u00a0]+([eE][-+]?\d+)? ?%?").mean() > 0.5
    )


def _could_be_date(values: pd.Series) -> bool:
    """It has a year, which a term in months or an age in years has not."""
    pattern = r"(?:19|20)\d\d|\d\d?[./-]\d\d?[./-]\d\d|[A-Za-z]{3}[ -]?\d\d|^\d{5}$"
    return bool(values.str.contains(pattern).mean() > 0.5)


@dataclass(frozen=True)
class Role:
    """`names` are whole words of a column's name, the surest first, and `never` are those that rule it out.

    `fits` is given a column's first rows as text. A `stem`, anywhere in a name, is too weak to choose by.
    It picks the columns to try where the whole file can show which of them name each row once.
    """

    key: str
    names: tuple[str, ...]
    fits: Callable[[pd.Series], bool]
    never: str = ""
    stems: str = ""

    def rank(self, name: str) -> int | None:
        """0 for the surest names, and None for one that is not the role's."""
        if self.never and has_words(name, self.never):
            return None
        return next((at for at, pattern in enumerate(self.names) if has_words(name, pattern)), None)

    def has_name(self, name: str) -> bool:
        return self.rank(name) is not None

    def has_stem(self, name: str) -> bool:
        return is_named(name, self.stems)


OUTCOME = Role(
    "outcome",
    (
        # Beside a target, "default" may be today's status, so neither outranks the other.
        r"defaults?|defaulted|def|dflt|bad|ausfall|bankrupt(cy)?|target|outcome|y|label",
        r"\w*(default|ausfall|bankrupt|fail|target|outcome|label)\w*|(charged?|write) ?offs?",
    ),
    _is_flag,
    never=r"prob\w*|pd|date|rate|predicted|pred|non\w*|no|not|^in|indefault|current|now|prepa\w*|paid"
    r"|prior\w*|prev\w*|past|ever\w*|hist\w*|since|worst|max|num\w*|count|amo?u?nt",
)
PD = Role(
    "pd",
    (
        r"pd|pds|probability of default|default prob(ability)?",
        r"prob|proba|probability",
        r"\w*prob(s|ability|def\w*)?",
    ),
    is_number,
)
SCORE = Role("score", (r"\w*score|scorecard|fico", r"\w*(score|fico)\w*|altman z|^z$"), is_number)
RATING = Role(
    "rating",
    (
        r"rating|grade|risk class|ratingklasse",
        r"\w*((?<!ope)(?<!gene)(?<!mig)rating|(?<!up)(?<!down)grade)\w*",
    ),
    lambda values: values.nunique() <= 50,
)
DATE = Role(
    "date",
    (
        r"snapshot|as ?of|report(ing)?|obs(ervation)?|stichtag|(score|scoring|rating|reference|ref) date",
        r"application(?! (id|no|nr|number|key))|app date|period|cohort",
        r"date|datum|dt|month|quarter|year|yyyymm|time|monat|jahr",
    ),
    _could_be_date,
    never=r"birth|dob|default|maturity|end|closed?|ead|pd|age|on book",
    stems=r"period|date|datum|stichtag|month|monat|quarter|year|jahr|time|as_?of|yyyy|snapshot|^t$|_dt?$",
)
ID = Role(
    "id",
    (
        r"\w*id|(obligor|customer|client|borrower|loan|account|contract)( (no|nr|number|key))?$|firm|kunde",
        r"permno|permco|gvkey|cusip|isin|ticker|(application|company|entity|issuer) (no|nr|number|key)$",
    ),
    lambda values: bool(values.ne("").all()),
    never=r"paid|valid|grid|grade|rating|segment|region|product|branch|model",
    stems=rf"{IDENTIFIER}|id$|obligor|firm|company|customer|client|borrower|loan|account|entity|issuer|ticker"
    "|kunde|application|contract",
)
EXPOSURE = Role(
    "exposure",
    (r"ead|exposure", r"balance|outstanding|saldo"),
    is_number,
    never=r"zero|ratio|pct|percent|score|change|growth|log|to (limit|income|value)",
)
WEIGHT = Role("weight", (r"weights?|wgts?|gewichts?",), is_number, never=r"risk|evidence|kg")
ROLES = (OUTCOME, PD, SCORE, RATING, DATE, ID, EXPOSURE, WEIGHT)


def plausible(role: Role, head: pd.DataFrame) -> list[str]:
    """`head` has the first rows, as text, of the columns that have no role yet."""
    return [name for name in head if role.has_name(name) and role.fits(head[name])]


def likeliest(role: Role, head: pd.DataFrame, months: int = 12) -> list[str]:
    """Those of the plausible columns between which nothing decides. `months` is the outcome's window."""
    names = plausible(role, head)
    surest = min((role.rank(name) or 0 for name in names), default=0)
    names = [name for name in names if role.rank(name) == surest]
    if role in (OUTCOME, PD):
        return [name for name in names if months_in_name(name) == months] or names
    return _coarsest(head[names]) if role is ID and len(names) > 1 else names


def _coarsest(ids: pd.DataFrame) -> list[str]:
    """The loans of one customer default together. All the ids, unless one that is no category nests them."""
    distinct = ids.nunique()
    coarsest = distinct.idxmin()
    is_nested = all(ids.groupby(name)[coarsest].nunique().max() == 1 for name in ids)
    return [coarsest] if is_nested and distinct.min() > distinct.max() / 10 else list(ids)
