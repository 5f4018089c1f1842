"""Put the pages at the repository's root into the site."""

import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md", "CHANGELOG.md": "changelog.md"}


def on_files(files, config):
    for name, page in PAGES.items():
        text = (ROOT / name).read_text("utf-8")
        text = re.sub(r"\]\((?:docs/)?([^)#]*)", lambda link: f"]({PAGES.get(link[1], link[1])}", text)
        files.append(File.generated(config, page, content=text))
    return files
