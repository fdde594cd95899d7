"""A site in YAML: a mesh or an outline, an equation, boundaries, sources and a prior. See docs/reference/site.md."""

from dinoed.problems.site.assemble import BUILT_IN_SITES, site_layout, site_problem
from dinoed.problems.site.layout import Layout, read_layout

__all__ = ["BUILT_IN_SITES", "Layout", "read_layout", "site_layout", "site_problem"]
