"""The settings in force, as the configuration file would state them."""

import json
from collections.abc import Iterator, Mapping
from typing import Any


def setting_tables(
    settings: Mapping[str, Any], place: str = ""
) -> Iterator[tuple[str, list[tuple[str, str]]]]:
    """Each table's name with its keys and values. The value of a key that is not set is empty."""
    own = [
        (key, "" if value is None else json.dumps(value, ensure_ascii=False))
        for key, value in settings.items()
        if not isinstance(value, Mapping)
    ]
    if own:
        yield place, own
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from setting_tables(value, f"{place}.{key}" if place else key)
