"""What `init` has made of a file, and how sure it is."""

from dataclasses import dataclass, field

from models.data.periods import Calendar


@dataclass
class ConfigTable:
    """One table of the configuration. A key with a doubt is a guess, and an open one only an example."""

    values: dict[str, object] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)
    open: set[str] = field(default_factory=set)

    def doubt(self, key: str, value: object, reason: str) -> None:
        self.values[key], self.doubts[key] = value, reason

    def leave_open(self, key: str, example: object, reason: str) -> None:
        self.doubt(key, example, reason)
        self.open.add(key)


@dataclass
class Guess:
    """`tables` are those under `[data]`. `evidence` says in sentences what the files showed."""

    data: ConfigTable = field(default_factory=ConfigTable)
    tables: dict[str, ConfigTable] = field(default_factory=dict)
    evidence: list[str] = field(default_factory=list)
    covariates: list[str] = field(default_factory=list)
    categorical: list[str] = field(default_factory=list)  # those of the covariates that are text
    scores: list[str] = field(default_factory=list)
    pds: list[str] = field(default_factory=list)
    ratings: dict[str, list[str]] = field(default_factory=dict)  # with their scales
    # Conditions that may mark the obligors in default, each with the reason for doubting it.
    maybe_in_default: list[tuple[dict[str, object], str]] = field(default_factory=list)
    taken: set[str] = field(default_factory=set)  # columns that have a role in `[data]`
    unused: dict[str, str] = field(default_factory=dict)  # with the reason
    calendar: Calendar = field(default_factory=Calendar)
    first: int = 0
    last: int = 0
    outcome_periods: int = 0  # the window of a scored table's flag

    @property
    def layout(self) -> object:
        return self.data.values.get("layout", "rows")

    @property
    def model_columns(self) -> list[str]:
        return [*self.covariates, *self.scores, *self.pds, *self.ratings]

    def free(self, names: list[str]) -> list[str]:
        return [name for name in names if name not in self.taken and name not in self.unused]
