"""An MkDocs hook. The README is the site's first page, and linked files from outside docs/ come along as text."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

REPOSITORY = Path(__file__).parents[1]
UPWARD = re.compile(r"\]\((\.\./[^)#]+)\)")


def outside(page, link):
    """The path in the repository that a page's link leads to, or None if it stays inside docs/."""
    path = posixpath.normpath(posixpath.join("docs", posixpath.dirname(page.src_uri), link))
    return None if path.startswith("docs/") else path


def on_files(files, config):
    readme = (REPOSITORY / "README.md").read_text(encoding="utf-8")
    first = re.sub(r"\]\((?!#|https?:)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=first))
    pages = files.documentation_pages()
    for path in {outside(page, link) for page in pages for link in UPWARD.findall(page.content_string)} - {None}:
        files.append(File.generated(config, f"source/{path}.txt", content=(REPOSITORY / path).read_bytes()))
    return files


def on_page_markdown(markdown, page, **_):
    root = "../" * page.file.src_uri.count("/")

    def copied(link):
        path = outside(page.file, link[1])
        return f"]({root}source/{path}.txt)" if path else link[0]

    return UPWARD.sub(copied, markdown)
