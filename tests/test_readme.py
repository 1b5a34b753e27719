import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text(encoding="utf-8")


def test_the_example_prints_what_the_readme_shows(capsys):
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", README, re.DOTALL).groups()
    assert len(code.splitlines()) == 5
    exec(code, {})
    assert capsys.readouterr().out.split()[: len(shown.split())] == shown.split()


def test_links_lead_to_files():
    targets = re.findall(r"\]\((?!https:)([^)#]+)", README)
    assert targets and [target for target in targets if not (ROOT / target).exists()] == []
