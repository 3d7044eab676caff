"""Every Python example in the manual runs, each page in a namespace of its own."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```(python|toml)(?: title=\"(.+?)\")?\n(.*?)^```", re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in page.read_text("utf-8")], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "example"}
    for language, title, code in EXAMPLE.findall(page.read_text("utf-8")):
        if language == "toml":
            Path(title).write_text(code, "utf-8")
        else:
            exec(compile(code, str(page), "exec"), namespace)
    assert "imt" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", re.sub(EXAMPLE, "", page.read_text("utf-8")))
    assert [link for link in links if not (page.parent / link).exists()] == []
