"""Generate the references to the API and the commands, and link public names to their entries."""

import html
import re
from pathlib import Path

from mkdocs.structure.files import File
from typer.main import get_command

import matheur
from matheur import extend
from matheur.cli.app import app

INDEX = Path(__file__).parents[1] / "api.md"
TOPICS = {
    topic: re.findall(r"`(\w+)`", names)
    for topic, names in re.findall(r"^\| (.+?) \| (`.*) \|$", INDEX.read_text("utf-8"), re.M)
}
CODE = re.compile(r"```.*?```|\[`[^`]*`\]|`(mh\.)?(\w+)`|`[^`]*`", re.S)


def topic_file(topic):
    return f"api/{topic.lower().replace(' ', '-')}.md"


def topic_page(topic):
    entries = [f"::: matheur.{name}" for name in TOPICS[topic]]
    if "extend" in TOPICS[topic]:
        entries = ["::: matheur.extend\n    options:\n      members: false"]
        entries += [f"::: matheur.extend.{name}" for name in extend.__all__ if name not in matheur.__all__]
    return "\n\n".join([f"# {topic}", *entries])


def commands_page():
    lines = ["# Commands and options"]
    for name, command in get_command(app).commands.items():
        usage, rows = [f"matheur {name}"], []
        for parameter in command.params:
            if parameter.param_type_name == "argument":
                usage.append(parameter.metavar if parameter.required else f"[{parameter.metavar}]")
                spelling = parameter.metavar
            else:
                flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
                spelling = f"{flags} {parameter.metavar or ''}".rstrip()
            meaning = re.sub(r"\[default: (.*)\]", r"Default: \1.", parameter.help)
            rows.append(f"| `{spelling}` | {html.escape(meaning, quote=False)} |")
        lines += ["", f"## {name}", "", command.help, "", f"    {' '.join(usage)} [OPTIONS]", ""]
        lines += ["| argument | meaning |", "| --- | --- |", *rows]
    return "\n".join(lines)


def section(entries, title):
    """The entries under a title, at any depth of the navigation."""
    for entry in entries:
        for name, inner in entry.items() if isinstance(entry, dict) else ():
            if isinstance(inner, list) and (found := inner if name == title else section(inner, title)):
                return found
    return None


def on_config(config):
    section(config.nav, "Python API").extend(map(topic_file, TOPICS))


def on_files(files, config):
    pages = {"commands.md": commands_page()} | {topic_file(topic): topic_page(topic) for topic in TOPICS}
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown, page, **context):
    def linked(match):
        prefix, name = match.groups()
        is_public = name in (*matheur.__all__, "extend") and (prefix or page.file.src_uri == INDEX.name)
        return f"[{match[0]}][matheur.{name}]" if is_public else match[0]

    return CODE.sub(linked, markdown)
