"""Reading text files as people's editors save them."""

import codecs
from pathlib import Path


def read_text(path: Path, *, strict: bool = True) -> str:
    """UTF-8, or UTF-16 with its byte-order mark, with any line endings.

    Other encodings cannot be told apart. Without `strict`, their non-ASCII letters are replaced.
    """
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8-sig", "strict" if strict else "replace")
    except UnicodeDecodeError as error:
        line = data[: error.start].count(b"\n") + 1
        raise ValueError(f"{path}, line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise ValueError(
            f"{path} is not text, or is UTF-16 with no byte-order mark; save it as UTF-8"
        )
    return text.replace("\r\n", "\n").replace("\r", "\n")
