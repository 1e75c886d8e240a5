"""The docs, held to the code."""

import re

import pytest
import yaml
from pydantic import BaseModel

import cosim
from cosim.config.writing import flow_text, meaning
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def key_rows(section=None, prefix=""):
    section = section or cosim.Scenario()
    for name, field in type(section).model_fields.items():
        if isinstance(value := getattr(section, name), BaseModel):
            yield from key_rows(value, f"{name}.")
        else:
            default = flow_text(value).strip('"')
            yield f"| `{prefix}{name}` | {default} | {meaning(field)} |"


def test_every_key_is_listed_with_its_default_and_meaning():
    assert "\n".join(key_rows()) in (ROOT / "docs" / "configuration.md").read_text()


def test_every_result_field_is_listed(highway_run):
    page = (ROOT / "docs" / "outputs.md").read_text()
    assert [name for name in highway_run if f"`{name}`" not in page] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert page.parent == ROOT or f"docs/{page.name}" in PAGES[0].read_text()
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", ["../README.md", "python.md", "live.md"])
def test_the_python_examples_run(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    exec(code, {})
    assert float(capsys.readouterr().out.split()[-1]) > 0


def test_the_citation_credits_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert citation.keys() >= {"cff-version", "message", "title", "authors"}  # as CFF 1.2 requires
    (paper,) = citation["references"]
    assert paper.keys() >= {"type", "title", "authors"} and "2503.17708" in paper["url"]
    families = [author["family-names"] for author in paper["authors"]]
    assert families == ["Ma", "Fang", "Yuan", "Deng", "Chen", "Fang"]
