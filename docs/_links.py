"""An MkDocs hook. The README is the site's first page, and linked files from outside docs/ come along as text."""

import re
from pathlib import Path

from mkdocs.structure.files import File

REPOSITORY = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files, config):
    readme = (REPOSITORY / "README.md").read_text(encoding="utf-8")
    first = re.sub(r"\]\((?!#|https?:)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=first))
    linked = {path for page in files.documentation_pages() for path in OUTSIDE.findall(page.content_string)}
    for path in linked:
        files.append(File.generated(config, f"source/{path}.txt", content=(REPOSITORY / path).read_bytes()))
    return files


def on_page_markdown(markdown, **_):
    return OUTSIDE.sub(r"](source/\1.txt)", markdown)
