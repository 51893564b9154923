"""Build the site with ``sphinx-build -W docs build/site``. It needs the ``docs`` extra."""

import shutil
from pathlib import Path

import remeta
from remeta.cli.arguments import options_of
from remeta.cli.flags import flag
from remeta.options import ANALYSES

HERE = Path(__file__).parent
GENERATED = HERE / "generated"

project = "remeta"
release = remeta.__version__
author = "the remeta developers"
copyright = f"2026, {author}"

extensions = [
    "myst_nb",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
# The gallery writes each example as a notebook too.
exclude_patterns = ["generated/gallery/*.ipynb", "generated/options.md"]
templates_path = ["templates"]
default_role = "py:obj"
html_theme = "pydata_sphinx_theme"
html_title = f"remeta {release}"
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 6}

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The tests run the notebooks, which are stored with their output.
nb_execution_mode = "off"
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "generated/gallery",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": 3600,
    "within_subsection_order": "FileNameSortKey",
}


def options_tables():
    """The options of the commands, from their one definition."""
    commands = {}
    for command in ANALYSES:
        for row in options_of(command):
            commands.setdefault(row, []).append(command)
    lines = []
    for group in dict.fromkeys(row.group for row in commands):
        lines += [f"## {group}", "", "| Flag | Meaning |", "| --- | --- |"]
        for row in (row for row in commands if row.group == group):
            flags = ", ".join(f"`{flag(name)}`" for name in (row.name, *row.spec.aliases))
            only = "" if len(commands[row]) == len(ANALYSES) else f" ({', '.join(commands[row])})"
            meaning = row.description.replace("|", r"\|")
            lines.append(f"| {flags} | {meaning[0].upper()}{meaning[1:]}{only} |")
        lines.append("")
    return "\n".join(lines)


shutil.copytree(HERE.parent / "notebooks", GENERATED / "notebooks", dirs_exist_ok=True)
(GENERATED / "options.md").write_text(options_tables(), encoding="utf-8")
