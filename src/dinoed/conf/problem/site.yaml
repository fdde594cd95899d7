# problem.file is a site's YAML file: docs/reference/site.md.
name: site
file: null
