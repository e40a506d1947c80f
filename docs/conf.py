"""Sphinx's settings for `make docs`.

The source folder is the repository, so that one link works both in the site and on the file itself.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

import bayesmort


def in_folder(folder, names):
    return " ".join(f"docs/{folder}/{name}" for name in names.split())


NAVIGATION = {
    "Tutorials": "notebooks/national-forecast notebooks/sexes-and-regions notebooks/scheme-valuation "
    "notebooks/your-own-term",
    "How to": in_folder(
        "how-to",
        "data recipes forecasts long-term-rate multipopulation small-areas excess-deaths pensions experience "
        "actuarial choosing reports extending batches stmomo",
    ),
    "Reference": in_folder(
        "reference", "glossary cli models likelihoods point-fits indicators plots file-format api/index"
    ),
    "Background": in_folder(
        "background", "adaptive joint equations identification validation convergence performance"
    ),
    "Published studies": "docs/studies/error-scale notebooks/error-scale notebooks/subpopulations "
    "docs/studies/gender-gap notebooks/gender-gap docs/studies/model-effect notebooks/model-effect "
    "notebooks/pensions-lc-cbd",
    "For maintainers": "CONTRIBUTING " + in_folder("maintainers", "architecture sampler"),
}

project, release = "bayesmort", bayesmort.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "out", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"
nb_merge_streams = True
highlight_language = "text"

default_role = "py:obj"
autodoc_default_options = {"members": True, "member-order": "groupwise"}
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesmort {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = False


def add_navigation(app, name, source):
    """The README is the first page, and holds the table of contents."""
    if name == root_doc:
        for caption, pages in NAVIGATION.items():
            lines = ["```{toctree}", ":hidden:", f":caption: {caption}", *pages.split(), "```"]
            source[0] += "\n" + "\n".join(lines) + "\n"


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir) / f"{root_doc}.html", Path(app.outdir) / "index.html")


def write_equation(writer, node):
    """As MathML, which browsers draw with no script and no network."""
    tex = re.sub(r"\\log (?=[\w\\])", r"\\log\\,", node.astext())  # the converter leaves no space there
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="equation">{convert(tex, display="block")}</div>')
    else:
        writer.body.append(convert(tex))
    raise nodes.SkipNode


def as_plain_text(app, what, name, member, options, lines):
    """Docstrings write |x| and `level`% as they read, which reStructuredText would take for markup."""
    lines[:] = [re.sub(r"(?<![^\s(])\|(?=\w)", r"\\|", line).replace("`%", r"`\ %") for line in lines]


def skip_pydantic(app, what, name, member, skip, options):
    """The base class of terms and models adds members of its own."""
    return True if name.startswith("model_") and what != "module" else None


def setup(app):
    app.add_html_math_renderer("mathml", (write_equation, None), (write_equation, None))
    app.connect("source-read", add_navigation)
    app.connect("autodoc-process-docstring", as_plain_text)
    app.connect("autodoc-skip-member", skip_pydantic)
    app.connect("build-finished", add_index)
