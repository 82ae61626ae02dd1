"""Text that a spreadsheet never takes for a formula."""

import re

# A spreadsheet that expects another separator starts a new cell in the middle of ours.
_CELL_START = r"(?:^|(?<=[;\t\r\n]))"
_FORMULA_AHEAD = r"""(?=['"\s]{0,4000}[-=+@－＝＋＠])"""
_UNESCAPED = re.compile(_CELL_START + _FORMULA_AHEAD)
_ESCAPED = re.compile(_CELL_START + "'" + _FORMULA_AHEAD)


def escape(text: str) -> str:
    """`text` with an apostrophe wherever a formula could start."""
    return _UNESCAPED.sub("'", text)


def unescape(text: str) -> str:
    """The inverse of `escape`."""
    return _ESCAPED.sub("", text) if "'" in text else text
