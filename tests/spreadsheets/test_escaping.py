import re

from hypothesis import given, settings
from hypothesis import strategies as st

from torchsaea.spreadsheets.escaping import escape, unescape


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("=+-@';\t\n\" a", max_size=8))
def test_escaping_leaves_no_formula_and_can_be_undone(text):
    assert unescape(escape(text)) == text
    for cell in re.split("[;\t\n]", escape(text)):
        assert not cell.lstrip('" ').startswith(tuple("=+-@"))
