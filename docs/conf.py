"""The manual as a site: ``sphinx-build -W docs build/site``."""

import hep_pileup

project = "hep-pileup"
author = copyright = "The hep-pileup developers"
release = hep_pileup.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
default_role = "code"
napoleon_use_ivar = True
