site_name: dinoed
site_dir: build/site
use_directory_urls: false  # so that the pages open from the disk
theme:
  name: readthedocs
  highlightjs: false
hooks: [docs/_links.py]
exclude_docs: |
  _links.py
  __pycache__/
markdown_extensions: [tables, fenced_code]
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
  - index.md
  - gallery.md
  - Tutorials:
      - tutorials/site.md
      - tutorials/wood-river.md
  - How-to guides:
      - guides/run.md
      - guides/design.md
      - guides/forecasts.md
      - guides/posterior.md
      - guides/campaigns.md
      - guides/experiments.md
      - guides/own-model.md
      - guides/runs.md
      - guides/coarse.md
      - guides/fenics.md
      - guides/pest.md
      - guides/extending.md
      - guides/transport.md
      - guides/development.md
  - Explanation:
      - explanation/method.md
      - explanation/choosing.md
  - Reference:
      - reference/site.md
      - reference/meshes.md
      - reference/tables.md
      - reference/configuration.md
      - reference/files.md
      - reference/python.md
      - reference/api.md
      - reference/results.md
