import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "sequences.md"


def test_the_code_of_the_page_runs_and_its_assertions_hold():
    code = "".join(re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL))
    assert "assert" in code
    exec(compile(code, PAGE.name, "exec"), {"__name__": "page"})
