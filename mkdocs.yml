site_name: dinoed
site_dir: build/site
use_directory_urls: false  # so that the pages open from the disk
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
hooks: [docs/_links.py]
exclude_docs: |
  _links.py
  __pycache__/
  outputs/
extra_css: [style.css]
markdown_extensions:
  - tables
  - fenced_code
  - codehilite: {noclasses: true, guess_lang: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_signature_annotations: true
            separate_signature: true
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Overview: index.md
  - gallery.md
  - Tutorials:
      - tutorials/function.md
      - tutorials/site.md
      - tutorials/neural-operators.md
      - tutorials/wood-river.md
  - How-to guides:
      - guides/run.md
      - guides/design.md
      - guides/forecasts.md
      - guides/posterior.md
      - guides/campaigns.md
      - guides/own-model.md
      - guides/runs.md
      - guides/transport.md
      - guides/coarse.md
      - guides/modflow.md
      - guides/dolfinx.md
      - guides/fenics.md
      - guides/pest.md
      - guides/experiments.md
      - guides/cluster.md
      - guides/operators.md
      - guides/networks.md
      - guides/extending.md
      - guides/development.md
  - Explanation:
      - explanation/method.md
      - explanation/choosing.md
  - Reference:
      - reference/glossary.md
      - reference/configuration.md
      - reference/site.md
      - reference/meshes.md
      - reference/tables.md
      - reference/functions.md
      - reference/models.md
      - reference/data-sets.md
      - reference/modflow.md
      - reference/pest.md
      - reference/python.md
      - reference/api.md
      - reference/extensions.md
      - reference/designs.md
      - reference/scores.md
      - reference/judge.md
      - reference/surrogate.md
      - reference/comparisons.md
      - reference/samplers.md
      - reference/equations.md
      - reference/jobs.md
      - reference/files.md
      - Measured results: reference/results.md
