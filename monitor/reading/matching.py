"""Finds the wanted columns in a header."""

import re
from collections.abc import Collection, Mapping, Sequence

from monitor.config.file_format import FileFormat, MissingCodes
from monitor.reading.codes import name_key
from monitor.reading.margins import looks_like_data
from monitor.reading.problems import Findings, ProblemKind, listed


def locate(header: Sequence[str], names: Mapping[str, bool], findings: Findings) -> dict[str, int]:
    """The position of each name that is in the header once. `names` says whether each is required."""
    keys = [name_key(name) for name in header]
    positions, absent = {}, []
    for name, required in names.items():
        found = [at for at, key in enumerate(keys) if key == name_key(name)]
        if not found:
            found = [at for at, key in enumerate(keys) if _joined(key) == _joined(name_key(name))]
            found = [at for at in found if keys[at] not in map(name_key, names)]
            if len(found) == 1:
                findings.note(f"Took column {header[found[0]]!r} for {name!r}.")
        if len(found) == 1:
            positions[name] = found[0]
        elif found:
            places = " and ".join(f"{at + 1} ({header[at]!r})" for at in found[:5])
            findings.problem(f"columns {places} have the same name; rename or remove one", column=name)
        elif required:
            absent.append(name)
    for name in absent:
        columns = f" The file has {listed([name for name in header if name])}" if name == absent[-1] else ""
        message = f"is not in the file{_suggestion(name, header) or '.'}{columns}"
        findings.problem(message, column=name, kind=ProblemKind.ABSENT_COLUMN)
    if absent and any("\ufffd" in name for name in header):
        findings.problem(f"has a header that could not be decoded; set {findings.setting('encoding')}")
    elif absent and not positions:
        _explain_no_match(header, findings)
    return positions


def check_missing_values(known: Collection[str], form: FileFormat, findings: Findings) -> None:
    """A misspelt column there would leave its codes to be read as numbers."""
    if isinstance(form.missing_values, dict):
        for name in form.missing_values:
            if name_key(name) not in map(name_key, known):
                findings.problem(
                    f"{findings.setting('missing_values')} names {name!r}, which is not in the file"
                    + _suggestion(name, known)
                )


def missing_codes(names: Collection[str], is_number: bool, form: FileFormat) -> MissingCodes:
    """The configured codes for the column that goes by these names."""
    if not isinstance(form.missing_values, dict):
        return form.missing_values if is_number else ()
    keys = set(map(name_key, names))
    return tuple(
        code for name, codes in form.missing_values.items() if name_key(name) in keys for code in codes
    )


def _joined(key: str) -> str:
    return re.sub(r"[ _]+", "_", key)


def _suggestion(name: str, header: Collection[str]) -> str:
    import difflib

    spelt = {name_key(other): other for other in header}
    nearest = difflib.get_close_matches(name_key(name), spelt, n=1)
    return f"; did you mean {spelt[nearest[0]]!r}?" if nearest else ""


def _explain_no_match(header: Sequence[str], findings: Findings) -> None:
    if len(header) == 1:
        findings.problem(f"seems to have one column only; set {findings.setting('delimiter')}")
    elif looks_like_data(header):
        findings.problem(f"seems to have no header; name its columns in {findings.setting('columns')}")
    else:
        findings.problem(
            f"has none of the columns; if its header is elsewhere, set {findings.setting('header_row')}"
        )
