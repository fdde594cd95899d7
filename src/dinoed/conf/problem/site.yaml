# problem.file is a site's YAML file: docs/site.md.
name: site
file: null
