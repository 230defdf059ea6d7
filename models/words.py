"""Small pieces of wording that findings, alerts and reports share."""

from collections.abc import Sequence

EVENTS = {"default": "defaults", "other": "other exits"}


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def counted(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"


def listing(names: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def first_few(names: Sequence[str], most: int = 5) -> str:
    return listing([*names[:most], f"{len(names) - most:,} more"] if len(names) > most else names)
