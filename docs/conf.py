"""The manual as a site: `make docs`. It loads nothing from other hosts."""

import parsinv

# The package loads these on first use, where autodoc would not find them.
vars(parsinv).update({name: getattr(parsinv, name) for name in parsinv.__all__})

project = "parsinv"
release = parsinv.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# Headings get GitHub's anchors, so that one link serves the site and the repository.
myst_heading_anchors = 3
# Docstrings mark code as Markdown does.
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "signature"

html_theme = "furo"
html_title = f"parsinv {release}"
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
