"""The code in the README and the manual runs, with the assertions that it makes."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CODE = {
    page.name: "\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", page.read_text(encoding="utf-8")))
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
}


@pytest.mark.parametrize("page", [name for name, code in CODE.items() if code])
def test_the_code_of_a_page_runs(page):
    names = {}
    exec(CODE[page], names)
    assert "solve" in names
