"""A copy of an archived validation that opens with the opinions on it."""

import re
from collections.abc import Sequence

from reports.content import Opinion
from reports.templating import render

# Users' text is escaped, so it cannot hold these. A report of the first release has no such notice.
_UNSIGNED = re.compile(r"(?s)(?<=</h1>)(\s*<!-- unsigned -->.*?<!-- /unsigned -->)?")


def signed_page(
    report: str,
    opinions: Sequence[Opinion],
    models: Sequence[str],
    folder: str,
    digest: str,
    overruled: Sequence[str] = (),
) -> str:
    """`folder` and `digest` are the report's place in the archive and its SHA-256.

    For the models that are `overruled`, the validator chose another step than pdwatch proposed.
    """
    block = render(
        "sign_off.html", opinions=opinions, models=models, folder=folder, digest=digest, overruled=overruled
    )
    return _UNSIGNED.sub(lambda _: block, report, count=1)
