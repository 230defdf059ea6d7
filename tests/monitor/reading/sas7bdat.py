"""A small uncompressed 32-bit SAS data set, since no Python library writes one."""

import struct

import numpy as np

_PAGE = 4096
_MAGIC = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_WINDOWS_1252 = 62


def data_set(frame, formats, deleted=()):
    """Columns hold numbers, or text of at most 8 bytes. The `deleted` rows lie on the first page."""
    rows = [b"".join(map(_cell, row)) for row in frame.to_numpy(object)]
    per_page = (_PAGE - 24) // len(rows[0])
    pages = [_page_of_subheaders(_subheaders(frame, formats, len(deleted)))]
    for start in range(0, len(rows), per_page):
        block = rows[start : start + per_page]
        marks = np.packbits(np.isin(range(len(block)), deleted)).tobytes() if deleted and not start else b""
        head = struct.pack("<16xHHH2x", 0x180 if marks else 0x100, len(block), 0)
        pages.append((head + b"".join(block) + marks).ljust(_PAGE, b"\0"))
    header = bytearray(_MAGIC.ljust(1024, b"\0"))
    header[37], header[39], header[70] = 1, ord("2"), _WINDOWS_1252
    struct.pack_into("<III8x8s", header, 196, len(header), _PAGE, len(pages), b"9.0401M0")
    return bytes(header) + b"".join(pages)


def _cell(value):
    return value.encode("cp1252").ljust(8) if isinstance(value, str) else struct.pack("<d", value)


def _subheaders(frame, formats, deleted_rows):
    width = len(frame.columns)
    text = bytearray(40)

    def stored(word):
        reference = struct.pack("<HHH", 0, len(text), len(word))
        text.extend(word.encode().ljust(-(-len(word) // 4) * 4))
        return reference

    names = b"".join(stored(name) + bytes(2) for name in frame)
    labels = [
        (b"\xfe\xfb\xff\xff" + bytes(30) + stored(formats.get(name, ""))).ljust(52, b"\0") for name in frame
    ]
    kinds = b"".join(
        struct.pack("<II2xBx", 8 * at, 8, 2 if isinstance(value, str) else 1)
        for at, value in enumerate(frame.iloc[0])
    )
    text[:2] = struct.pack("<H", len(text))
    sizes = struct.pack("<16xIII4xI", 8 * width, len(frame), deleted_rows, width)
    return [
        (b"\xf7" * 4 + sizes).ljust(480, b"\0"),
        b"\xf6" * 4 + struct.pack("<I4x", width),
        b"\xfd\xff\xff\xff" + text + bytes(8),
        b"\xff" * 4 + struct.pack("<H6x", len(names) + 8) + names + bytes(8),
        b"\xfc\xff\xff\xff" + struct.pack("<H6x", len(kinds) + 8) + kinds + bytes(8),
        *labels,
    ]


def _page_of_subheaders(subheaders):
    page, end = bytearray(_PAGE), _PAGE
    struct.pack_into("<HHH", page, 16, 0, len(subheaders), len(subheaders))
    for at, subheader in enumerate(subheaders):
        end -= len(subheader)
        page[end : end + len(subheader)] = subheader
        struct.pack_into("<II", page, 24 + 12 * at, end, len(subheader))
    return bytes(page)
