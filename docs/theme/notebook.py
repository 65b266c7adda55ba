"""A hook of MkDocs that runs notebook.ipynb, and shows it with its outputs as the page notebook.md."""

import tempfile

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from nbclient import NotebookClient

_NOTEBOOK, _PAGE = "notebook.ipynb", "notebook.md"


def _output(output: nbformat.NotebookNode) -> str:
    data = output.get("data", {})
    if "text/html" in data:
        table = data["text/html"].partition("</style>")[2].replace(' border="1" class="dataframe"', "")
        return f'<div class="frame">{table}'
    return f"```text\n{(output.get('text') or data['text/plain']).rstrip()}\n```"


def _cell(cell: nbformat.NotebookNode) -> str:
    if cell.cell_type != "code":
        return str(cell.source)
    return "\n\n".join([f"```python\n{cell.source}\n```", *map(_output, cell.outputs)])


def on_files(files: Files, config: MkDocsConfig) -> None:
    notebook = nbformat.read(f"{config.docs_dir}/{_NOTEBOOK}", as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    cells = [*map(_cell, notebook.cells)]
    cells.insert(1, f"[Download the notebook]({_NOTEBOOK}) to run it yourself.")
    files.append(File.generated(config, _PAGE, content="\n\n".join(cells)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Other pages link to the notebook itself, so that the link also works in a clone."""
    return markdown if page.file.src_uri == _PAGE else markdown.replace(f"]({_NOTEBOOK})", f"]({_PAGE})")
