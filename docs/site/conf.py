"""How Sphinx makes the site, from the copy of the pages that `make docs` puts in build/docs."""

import logging
import os
import re
import shutil
from pathlib import Path

import ecgnoise

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]

# The sidebar. A page that is missing here, or is here but does not exist, fails the build.
NAVIGATION = {
    "Guide": [
        "docs/guide/first-study",
        "docs/guide/twelve-leads",
        "docs/guide/own-parts",
        "docs/guide/wearable",
        "docs/guide/scale",
        "examples/index",
    ],
    "Terms": ["docs/concepts", "docs/method", "docs/noise", "docs/faults"],
    "Studies": [
        "docs/studies",
        "docs/benchmark",
        "docs/data",
        "docs/own-data",
        "docs/report",
        "docs/robust",
        "docs/training",
        "docs/extend",
        "docs/scaling",
        "docs/wandb",
        "docs/docker",
    ],
    "Tools": [
        "docs/analyze",
        "docs/screen",
        "docs/electrodes",
        "docs/denoise",
        "docs/beats",
        "docs/models",
        "docs/audit",
        "docs/stress",
        "docs/label",
        "lite/README",
    ],
    "Shipped models": ["docs/rhythm", "docs/screener", "docs/denoiser", "docs/detector"],
    "Results": [
        "docs/results",
        "docs/leaderboard",
        "docs/hatamian2020",
        "docs/huerta2021",
        "docs/john2018",
        "docs/yoon2019",
        "docs/speed",
    ],
    "Reference": ["docs/python", "api", "docs/commands", "docs/config", "docs/file-formats", "docs/formats"],
    "Develop": ["CONTRIBUTING", "docs/architecture"],
}

project = html_title = "ecgnoise"
release = ecgnoise.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_gallery.gen_gallery"]
exclude_patterns = ["docs/site"]
# Dashes only: curly quotes would spoil the strings that the docstrings name.
smartquotes_action = "D"

myst_heading_anchors = 6
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    # A copy, as each script saves its figure beside itself.
    "examples_dirs": str(ROOT / "build" / "examples"),
    "gallery_dirs": "examples",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "thumbnail_size": (600, 340),
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
}

html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = html_use_index = False


def add_light_package(app, config):
    """Sphinx takes a link to any Markdown file for one to a page, so this one must be among them."""
    (app.srcdir / "lite").mkdir(exist_ok=True)
    shutil.copy(ROOT / "lite" / "README.md", app.srcdir / "lite")


def adapt_page(app, name, source):
    """Point a Markdown page's links, which are written for the checkout, at the site's own pages."""
    if app.env.doc2path(name).suffix != ".md":
        return
    folder = (ROOT / name).parent

    def relink(link):
        target = Path(os.path.normpath(folder / link[1]))
        if not target.exists():
            return link[0]  # Sphinx reports it.
        return f"]({os.path.relpath(place_of(target, Path(app.srcdir)), (app.srcdir / name).parent)}"

    source[0] = re.sub(r"\]\((?!\w+:)([^)#\s]+)", relink, source[0])
    if name == "index":
        for caption, pages in NAVIGATION.items():
            source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```\n"])


def place_of(target, pages):
    """Return the page for a file of the checkout. One that has none is offered as a download."""
    if target == ROOT / "README.md":
        return pages / "index.md"
    if target in (ROOT / "examples", ROOT / "examples" / "README.rst"):
        return pages / "examples" / "index.rst"
    if target.parent == ROOT / "examples":
        return pages / "examples" / f"{target.stem}.rst"
    copy = pages / os.path.relpath(target, ROOT)
    return copy if copy.exists() else target


def is_result(name):
    return name.removeprefix("ecgnoise.").split(".")[0] not in ecgnoise.__all__


def hide_constructor(app, what, name, obj, options, signature, returned):
    return ("", None) if what == "class" and is_result(name) else None


def hide_module(app, domain, kind, content):
    """A result's module is internal, and may change."""
    signature = content.parent[0]
    if kind == "class" and signature["module"] != "ecgnoise":
        signature.children = [node for node in signature if node.tagname != "desc_addname"]


def drop_log_handlers(app):
    """The theme's colours turn on all logging when they are imported, which buries the build's warnings."""
    logging.getLogger().handlers.clear()
    logging.getLogger().setLevel(logging.WARNING)


def setup(app):
    app.connect("builder-inited", drop_log_handlers, priority=0)
    app.connect("config-inited", add_light_package)
    app.connect("source-read", adapt_page)
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("object-description-transform", hide_module)
