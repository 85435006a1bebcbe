"""The snippets of the two pages run."""

import re
from pathlib import Path

import pytest


@pytest.mark.parametrize(("page", "name"), [("inar", "many"), ("goodness-of-fit", "check")])
def test_snippets(page, name):
    text, names = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text("utf-8"), {}
    for snippet in re.findall(r"```python\n(.*?)```", text, flags=re.DOTALL):
        exec(snippet, names)
    assert (names[name]["status"] == "ok").all()
