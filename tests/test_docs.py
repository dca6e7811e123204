"""The manual's examples and the notebooks run, and the manual is complete."""

import os
import re

import matplotlib as mpl
import nbformat
import pytest
from nbclient import NotebookClient

import xlexis
from xlexis.cli import main

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page, mark=""):
    return re.findall(
        rf"^```python{mark}\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {})


def test_examples_on_real_files_run(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("hmd", "us", "us/wonder", "us/census"):
        (tmp_path / folder.split("/")[-1]).symlink_to(data / folder)
    for name in ("README.md", "docs/getting-data.md"):
        (example,) = examples(ROOT / name, " no-run")
        exec(example, found := {})
        assert found["pooled"].sizes["state"] == 65


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w-]", "", text.lower().replace(" ", "-")) for text in headings
            ]


def test_every_public_name_and_command_is_in_the_manual():
    api, commands = (
        (ROOT / "docs" / name).read_text("utf-8") for name in ("api.md", "command-line.md")
    )
    for name in set(xlexis.__all__) - {"__version__"}:
        for public in getattr(getattr(xlexis, name), "__all__", [name]):
            assert f"`{public}`" in api
    assert all(f"`xlexis {name}" in commands for name in main.commands)


def execute(path, folder):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": folder}}).execute()
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebooks_run_on_the_demo(path, tmp_path, monkeypatch):
    monkeypatch.delenv("XLEXIS_FILES", raising=False)
    outputs = execute(path, tmp_path)
    assert any("Synthetic" in output.get("text", "") for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [
        output["text"]
        for output in outputs
        if output.get("name") == "stderr" and "Warning" in output["text"]
    ]


@pytest.mark.parametrize("path", NOTEBOOKS[:4], ids=lambda path: path.stem)
def test_notebooks_run_on_real_files(path, data, tmp_path, monkeypatch):
    files = ["us", "hmd/SWE"] if path == NOTEBOOKS[0] else ["hmd/USA", "hmd/NLD"]
    monkeypatch.setenv("XLEXIS_FILES", os.pathsep.join(str(data / name) for name in files))
    outputs = execute(path, tmp_path)
    assert not any("Synthetic" in output.get("text", "") for output in outputs)
    assert any("image/png" in output.get("data", {}) for output in outputs)
