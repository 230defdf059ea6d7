"""Finds the last good configuration when the file is broken, so that someone can be told."""

import re
import tomllib
from pathlib import Path

from sqlalchemy.exc import DBAPIError

from monitor.config.service import StoreSettings
from monitor.config.settings import Config
from monitor.errors import UsageError
from monitor.secrets import remember_secrets
from monitor.store.database import database_url
from monitor.store.schema import configurations
from monitor.store.store import Store

_STORE_TABLE = re.compile(r"^[ \t]*(?:\[store\].*?(?=^[ \t]*\[|\Z)|store[ \t]*=[^\n]*)", re.M | re.S)


def last_good_config(path: Path) -> Config | None:
    """The ledger has it, and `[store]` alone says where that is. None if that table is the broken part."""
    folder = path.absolute().parent
    try:
        settings = _store_settings(path)
        remember_secrets(settings.url, settings.password_env)
        directory = folder / Path(settings.directory).expanduser()
        with Store.reading(directory, database_url(settings, folder)) as store:
            if (recorded := store.last(configurations)) is None:
                return None
        config = Config.model_validate({**recorded.content, "store": settings}).located(folder)
    except (ValueError, UsageError, OSError, DBAPIError):
        return None
    remember_secrets(None, config.mail.password_env)
    return config


def _store_settings(path: Path) -> StoreSettings:
    try:
        text = path.read_text("utf-8-sig", errors="replace")
    except OSError:
        return StoreSettings()
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        content = tomllib.loads(found[0]) if (found := _STORE_TABLE.search(text)) else {}
    return StoreSettings.model_validate(content.get("store", {}))
