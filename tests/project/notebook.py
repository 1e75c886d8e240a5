"""The tutorial as a notebook. `python -m tests.project.notebook` runs it, and writes it with its
outputs and the tutorial's pictures.
"""

import base64
import io
import re
import tempfile

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook
from PIL import Image

from tests.support import ROOT

TUTORIAL, NOTEBOOK = ROOT / "docs" / "tutorial.md", ROOT / "docs" / "tutorial.ipynb"
_PICTURE = re.compile(r"^!\[.*\]\((.*)\)\n", re.MULTILINE)
_KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}


def from_tutorial():
    """A cell for each block of Python, and for the text between. The cells draw the pictures."""
    text = _PICTURE.sub("", TUTORIAL.read_text(encoding="utf-8"))
    parts = re.split(r"```python\n(.*?)```", text, flags=re.DOTALL)
    cells = [
        (new_code_cell if number % 2 else new_markdown_cell)(part.strip(), id=f"cell-{number}")
        for number, part in enumerate(parts)
        if part.strip()
    ]
    return new_notebook(cells=cells, metadata={"kernelspec": _KERNEL})


def run(notebook, folder):
    resources = {"metadata": {"path": str(folder)}}
    return NotebookClient(notebook, resources=resources, record_timing=False).execute()


def _showing(notebook, kind):
    found = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return [output.data for output in found if kind in output.get("data", ())]


def outputs(notebook, kind):
    return [shown[kind] for shown in _showing(notebook, kind)]


def picture_files():
    return [TUTORIAL.parent / name for name in _PICTURE.findall(TUTORIAL.read_text("utf-8"))]


def _with_fewer_colours(picture):
    """A third of the size, in base 64 as a notebook holds it."""
    image, file = Image.open(io.BytesIO(base64.b64decode(picture))).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.FASTOCTREE).save(file, "png", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        finished = run(from_tutorial(), scratch)
    for path, shown in zip(picture_files(), _showing(finished, "image/png"), strict=True):
        shown["image/png"] = _with_fewer_colours(shown["image/png"])
        path.write_bytes(base64.b64decode(shown["image/png"]))
    nbformat.write(finished, NOTEBOOK)
