"""Run notebooks in place, and leave out what depends on the machine: progress bars and timings."""

import sys
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient


def execute(path: Path) -> Any:
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=1800, record_timing=False).execute(cwd=str(path.parent))
    notebook.metadata.pop("language_info", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if not _is_progress_bar(out)]
    return notebook


def _is_progress_bar(output: Any) -> bool:
    return output.get("name") == "stderr" and "Warning" not in output.text


if __name__ == "__main__":
    for name in [*map(Path, sys.argv[1:])] or [*Path(__file__).parent.glob("*.ipynb")]:
        nbformat.write(execute(name), name)
        print(name)
