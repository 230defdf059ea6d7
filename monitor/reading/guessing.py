"""Guesses which column has which role, for `init` and `assess` alike.

A column is plausible if it has one of the role's names and its values fit. Where `likeliest` leaves several,
`assess` asks, and `init` marks its choice as one to check.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from models.compute.arrays import Bools, Floats, Ints
from models.sample.counting import named_as_default
from monitor.reading.codes import event_code

# As `event_code` spells them.
DEFAULT_CODES = ("1", "y", "yes", "t", "bad", "d", "default", "defaulted")
SURVIVAL_CODES = ("0", "n", "no", "f", "good", "performing", "non-default", "no default")
# The name of a key to anything, be it an obligor or a branch.
IDENTIFIER = r"(^|[\W_])(id|no|nr|key)$|(?-i:[a-z]I[dD]$)|^id[\W_]|permno|permco|gvkey|cusip|isin"
_OBLIGOR = "obligor|customer|cust|client|borrower|debtor|counterparty|firm|company|entity|issuer|kunde"
# Words that say which date a row has. Any other, as in vehicle_year, makes it the date of something else.
_OF_THE_ROW = (
    r"year|yr|jahr|quarter|month|monat|time|period|cohort|vintage|snapshot|as|of|asof|stichtag|end|key|id|num"
    r"|(report|obs|ref|scor|rating|app|orig|issu|book|fund|open|start|decision|perf|fiscal|financial|cal|data)\w*"
    r"|accounting|statement|date|datum|dt"
)
_MOST_CATEGORIES = 20
_MOST_GRADES = 100  # rows of a table that is taken for counts although its numbers are small
_WINDOW = re.compile(r"(?<![a-z\d])(\d{1,2})[ _-]?(m|mo|mos|mths?|months?|y|yrs?|years?)(?![a-z])")


def is_named(name: str, pattern: str) -> bool:
    return re.search(pattern, name, re.IGNORECASE) is not None


def _spaced(name: str) -> str:
    """Words are parted by anything but letters and digits, and as in `defaultFlag12`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)", " ", name)
    return re.sub(r"[\W_]+", " ", spaced).strip()


def has_words(name: str, pattern: str) -> bool:
    return is_named(_spaced(name), rf"\b({pattern})\b")


def _has_only_words(name: object, pattern: str) -> bool:
    return all(is_named(word, rf"^({pattern}|\d\w*)$") for word in _spaced(str(name)).split())


def months_in_name(name: str) -> int | None:
    """12 for default_12m."""
    found = _WINDOW.search(re.sub(r"(?<=[a-z])(?=\d)", "_", name.lower()))
    return int(found[1]) * (12 if found[2][0] == "y" else 1) if found else None


def has_only_known_flags(values: pd.Series) -> bool:
    return set(map(event_code, values.unique())) <= {"", *DEFAULT_CODES, *SURVIVAL_CODES}


def _is_flag(values: pd.Series) -> bool:
    """Of two codes, the user can explain one. A stray word is left to the reader, which names its row."""
    codes = set(map(event_code, values.unique())) - {""}
    known = {"", *DEFAULT_CODES, *SURVIVAL_CODES}
    words = values.isin([each for each in values.unique() if event_code(each) not in known])
    if words.mean() <= 0.01 and not values[words].str.contains(r"^\d").any():
        return True
    return len(codes) == 2 and not codes.isdisjoint(known)


def is_number(values: pd.Series) -> bool:
    filled = values[values != ""]
    return bool(
        filled.empty or filled.str.fullmatch(r"[^\w]?[\d.,' \u00a0]+([eE][-+]?\d+)? ?[%)-]?").mean() > 0.5
    )


def _numbers(values: pd.Series) -> pd.Series:
    """Roughly, as far as a guess needs them. What is no plain number is missing."""
    return pd.to_numeric(values.str.replace(",", "."), errors="coerce")


def _are_whole(numbers: pd.Series) -> bool:
    return bool(numbers.nunique() > 1 and not (numbers.dropna() % 1).any())


def _could_be_pd(values: pd.Series) -> bool:
    """A pd_band has whole numbers, and a pd_logit negative ones."""
    numbers = _numbers(values)
    is_other = _are_whole(numbers) or numbers[numbers < 0].nunique() > 10
    plain = "pd|prob|probability|of|default|in|pct|percent|prozent"
    return is_number(values) and (not is_other or _has_only_words(values.name, plain))


def _could_be_money(values: pd.Series) -> bool:
    numbers = _numbers(values)
    return is_number(values) and not (_are_whole(numbers) and numbers.max() < 10 and numbers.count() > 20)


def _could_be_weight(values: pd.Series) -> bool:
    """A sample has a weight for each stratum, and a vehicle its own."""
    plain = r"weights?|wgts?|gewichts?|sampl\w*|case|obs|row|survey"
    return is_number(values) and (values.nunique() <= 25 or _has_only_words(values.name, plain))


def _could_be_grade(values: pd.Series) -> bool:
    return values.nunique() <= 50 and not values.str.fullmatch(r"-?\d+[.,]\d{3,}").mean() > 0.5


def _could_be_count(values: pd.Series) -> bool:
    return bool(values.str.fullmatch(r"(\d+|[1-9]\d*([.,' \u00a0]\d{3})+)([.,]0+)?").mean() > 0.5)


def looks_like_dates(values: pd.Series) -> bool:
    """So plainly that the column's name does not matter."""
    pattern = (
        r"(?i)\d[-/. ]\d+[-/. ]\d|^(19|20)\d\d(-?[01]\d(\d\d)?|.?[qm]\d+)$|^\d\d?[-/.](19|20)\d\d$"
        r"|(jan|feb|m[aä]r|apr|ma[iy]|ju[nl]|aug|sep|o[ck]t|nov|de[cz])[a-z]*\W?\d\d"
    )
    is_dated = values[values != ""].str.count(pattern).gt(0).mean() > 0.5
    return bool(is_dated) and not is_named(str(values.name), IDENTIFIER)


def _could_be_date(values: pd.Series) -> bool:
    """It has a year, which a term in months has not. A bare year or number needs a name that says so."""
    name = str(values.name)
    is_year, is_bare = (
        values.str.fullmatch(rf"\d{{{size}}}([.,]\d+)?").mean() > 0.5 for size in ("4", "5,6")
    )
    is_bare = is_bare and not (has_words(name, "date|datum|dt|yyyymm") or looks_like_dates(values))
    if (is_year or is_bare) and not _has_only_words(name, _OF_THE_ROW):
        return False
    pattern = r"(?:19|20)\d\d|\d\d?[./-]\d\d?[./-]\d\d|[A-Za-z]{3}[ -]?\d\d|^\d{5,6}(?:[.,]0+)?$"
    return bool(values.str.contains(rf"{pattern}|^\d\d(?:0[1-9]|1[0-2])$").mean() > 0.5)


def _could_be_id(values: pd.Series) -> bool:
    return bool(
        values.ne("").all() and not values.str.fullmatch(r"-?\d+[.,]\d\d?(?<!0)|0[.,]\d+").mean() > 0.5
    )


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
    r"|prior\w*|prev\w*|past|ever\w*|hist\w*|since|worst|max|num\w*|count|amo?u?nt|last|earlier"
    r"|before|former|lag\w*|on (file|record)|bureau|cb|already|currently|at (start|obs\w*|snapshot)",
)
# Too weak to choose by, but such a flag may be the outcome where `default` is an input.
FINAL_STATUS = Role(
    "outcome",
    (
        r"^(status|class|event|gb)$|(loan|credit|final|(re)?payment) status",
        r"\w*(dlq|dpd|delinq)\w* ?\d+ ?[my]\w*",
    ),
    lambda values: (
        values.nunique() > 1 and (_is_flag(values) or values.str.contains("(?i)charged?.?off").any())
    ),
    never=OUTCOME.never,
)
STATUS = Role(
    "status",
    (
        r"in ?default|(default|npl|npe) status|status default|non ?performing|npl|npe|credit impaired"
        r"|(already|current|currently) default(ed)?|default(ed)? (now|at (start|obs\w*|snapshot))",
        r"status|state|stage|dpd|days past due",
    ),
    lambda values: not months_in_name(str(values.name)),
    never=r"not|prior\w*|prev\w*|past(?! due)|ever\w*|hist\w*|last|since|worst|max|final|end|next|after"
    r"|within|date|days in|months|ratio|rate|marital|employment",
)
# Of a table that has a row for each grade. The good ones may be counted instead of all.
SURVIVORS = r"goods?|non ?defaults?|non ?defaulters|survivors"
OBLIGORS = Role(
    "obligors",
    (
        rf"({_OBLIGOR}|account|loan|contract|application|observation|case)s|^n (obs|total)$"
        rf"|({_OBLIGOR}|account|loan|total) (count|cnt)|^(n|count|number|total|freq\w*|anzahl)$",
        SURVIVORS,
    ),
    _could_be_count,
    never=r"(?<!non )(default(s|ed|ers)?|bads?)|rate|share|pct|amo?u?nt",
)
DEFAULTS = Role(
    "outcome",
    (
        r"defaults|defaulters|bads|ausf(ä|ae)lle|^d$|(default|bad) (count|cnt)"
        r"|(n|num|no|nr|number|count)( of)? (default|def|bad)",
    ),
    _could_be_count,
    never=r"non|rate|expected|predicted|prior\w*|prev\w*|past",
)
PD = Role(
    "pd",
    (
        r"pd|pds|probability of default|default prob(ability)?",
        r"prob|proba|probability",
        r"\w*prob(s|ability|def\w*)?",
    ),
    _could_be_pd,
    never=r"date|dt|version|flag|days|prepay\w*|churn|fraud|cure|good|survival",
)
SCORE = Role(
    "score",
    (r"\w*score|scorecard|fico", r"\w*(score|fico)\w*|altman z|^z$"),
    is_number,
    never=r"date|dt|year|month|version|id|flag|reason",
)
RATING = Role(
    "rating",
    (
        r"rating|grade|risk class|ratingklasse",
        r"\w*((?<!ope)(?<!gene)(?<!mig)rating|(?<!up)(?<!down)grade)\w*",
    ),
    _could_be_grade,
    never=r"(rating|grade) (date|dt|year|agency|source|model|system|method|version|change|age|type|flag)",
)
DATE = Role(
    "date",
    (
        r"snapshot|as ?of|report(ing)?|obs(ervation)?|stichtag|(score|scoring|rating|reference|ref) date",
        r"application(?! (id|no|nr|number|key))|app date|period|cohort",
        r"date|datum|dt|month|quarter|year|yyyymm|time|monat|jahr",
    ),
    _could_be_date,
    never=r"birth|dob|default|maturity|(?<!month )(?<!period )(?<!quarter )(?<!year )end(?! of)|closed?|ead"
    r"|pd(?! date)|age|on book|vehicle|built|hired?|employ\w*|regist\w*|found\w*|incorp\w*|since|last|next"
    r"|earliest|oldest|first (?!pay)\w+|expir\w*|due",
    stems=r"period|date|datum|stichtag|month|monat|quarter|year|jahr|time|as_?of|yyyy|snapshot|^t$|_dt?$",
)
ID = Role(
    "id",
    (
        rf"^(id|{_OBLIGOR})$|({_OBLIGOR}|loan|account|contract|application) ?(id|no|nr|number|key)$",
        r"permno|permco|gvkey|cusip|isin|ticker",
        r"\w*id|(obligor|customer|client|borrower|loan|account|contract)$|firm|kunde",
    ),
    _could_be_id,
    never=r"paid|valid|grid|grade|rating|segment|region|product|branch|model",
    stems=rf"{IDENTIFIER}|id$|obligor|firm|company|customer|client|borrower|loan|account|entity|issuer|ticker"
    "|kunde|application|contract",
)
EXPOSURE = Role(
    "exposure",
    (r"ead|exposure", r"balance|outstanding|saldo"),
    _could_be_money,
    never=r"class|type|date|flag|zero|ratio|pct|percent|score|change|growth|log|to (limit|income|value)",
)
WEIGHT = Role("weight", (r"weights?|wgts?|gewichts?",), _could_be_weight, never=r"risk|evidence|kg")
ROLES = (OUTCOME, PD, SCORE, RATING, DATE, ID, EXPOSURE, WEIGHT, OBLIGORS)


def plausible(role: Role, head: pd.DataFrame) -> list[str]:
    """`head` has the first rows, as text, of the columns that have no role yet."""
    return [name for name in head if role.has_name(name) and role.fits(head[name])]


def likeliest(role: Role, head: pd.DataFrame, months: int = 12) -> list[str]:
    """Those of the plausible columns between which nothing decides. `months` is the outcome's window."""
    names = plausible(role, head)
    # A customer is worth more than a loan, even under a name that is less sure.
    ids = [name for name in names if role is ID and head[name].nunique() > _MOST_CATEGORIES]
    if head[ids].nunique().nunique() == len(names) > 1 and len(coarsest := _coarsest(head[ids])) == 1:
        return coarsest
    surest = min((role.rank(name) or 0 for name in names), default=0)
    names = [name for name in names if role.rank(name) == surest]
    if role in (OUTCOME, PD) and (timed := [name for name in names if months_in_name(name) == months]):
        return timed
    if role is OUTCOME and len(names) == 1 and not months_in_name(names[0]):
        return names + _rivals(names[0], head)
    return _coarsest(head[names]) if role is ID and len(names) > 1 else names


def _rivals(name: str, head: pd.DataFrame) -> list[str]:
    """Other flags that may be the outcome, since `default` may tell of the past.

    The PDs never decide between them, which would choose the outcome that flatters the model.
    """
    if has_words(name, "target|outcome|y|label"):
        return []
    own, rivals = flagged(head[name]), plausible(FINAL_STATUS, head)
    for pds in (_numbers(head[each]).fillna(0).to_numpy() for each in likeliest(PD, head)[:1]):
        if not _follows(own, pds):
            flags = [each for each in head if has_only_known_flags(head[each])]
            rivals += [each for each in flags if _follows(flagged(head[each]), pds)]
    return [
        each
        for each in dict.fromkeys(rivals)
        if len(np.unique(own == flagged(head[each]))) > 1 or not _is_flag(head[each])
        if not (has_words(each, OUTCOME.never) or is_evident_status(head[each]))
    ]


def flagged(values: pd.Series) -> Bools:
    """The rows whose code means yes, or default."""
    codes = list(values.unique())
    yes = [*named_as_default(codes), *(each for each in codes if event_code(each) in DEFAULT_CODES)]
    yes += [each for each in codes if is_named(each, r"^non.?performing$|^np[el]$|^in.default$")]
    return values.isin(yes).to_numpy()


def _follows(flags: Bools, pds: Floats) -> bool:
    """Whether a flag is about as frequent as the PDs say, and clearly rises with them."""
    if flags.sum() < 10 or not 2 / 3 < pds.sum() / flags.sum() < 3 / 2 or not (flags.std() and pds.std()):
        return False
    return bool(np.corrcoef(flags, pds)[0, 1] * np.sqrt(len(pds)) > 4)


def default_counts(head: pd.DataFrame) -> list[str]:
    """The columns that may count a grade's defaults. One named like a flag must hold other numbers."""
    named = [name for name in head if OUTCOME.has_name(name) and not has_only_known_flags(head[name])]
    return likeliest(DEFAULTS, head) or [name for name in named if _could_be_count(head[name])]


def holds_counts(head: pd.DataFrame) -> bool:
    """Whether each row stands for several obligors. A borrower, too, has so many loans and defaults."""
    if not (sizes := likeliest(OBLIGORS, head)) or likeliest(ID, head):
        return False
    counts, is_short = default_counts(head), len(head) <= _MOST_GRADES
    are_large = bool(_numbers(head[sizes[0]].str.replace(r"\W(?=\d{3})", "", regex=True)).median() >= 10)
    if not counts or likeliest(OUTCOME, head.drop(columns=counts)):
        return is_short and are_large
    return is_short or (are_large and not has_only_known_flags(head[counts[0]]))


def is_category(name: str, ids: Ints, periods: Ints) -> bool:
    """Whether a whole column has too few values, each too often in one period, to name obligors."""
    if (distinct := len(pd.unique(ids))) > 100:
        return False
    repeats = 1 - len(pd.unique(periods * (int(ids.max()) + 1) + ids)) / len(ids)
    if ID.rank(name) in (0, 1):
        return distinct <= _MOST_CATEGORIES and repeats > 0.9
    return distinct < len(ids) / 5 and repeats > 0.2


def is_evident_status(values: pd.Series) -> bool:
    """Whether its name or its words say that it is the status on a row's own date."""
    if not STATUS.has_name(name := str(values.name)) or months_in_name(name):
        return False
    codes = [code for code in values.unique() if code]
    if any(is_named(code, "performing") for code in codes):
        return not any(is_named(code, "paid|closed|off$") for code in codes)
    return STATUS.rank(name) == 0 and not any(code.isdigit() and int(code) > 1 for code in codes)


def _coarsest(ids: pd.DataFrame) -> list[str]:
    """The loans of one customer default together. All the ids, unless one that is no category nests them."""
    distinct = ids.nunique()
    coarsest = min(ids, key=lambda name: (distinct[name], not is_named(name, _OBLIGOR)))
    is_nested = all(ids.groupby(name)[coarsest].nunique().max() == 1 for name in ids)
    return [coarsest] if is_nested and distinct.min() > distinct.max() / 10 else list(ids)
