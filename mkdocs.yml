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
  - tutorial.md
  - wood-river.md
  - choosing.md
  - Using it:
      - run.md
      - design.md
      - forecasts.md
      - posterior.md
      - campaigns.md
      - experiments.md
      - python.md
  - Your problem:
      - site.md
      - meshes.md
      - tables.md
      - transport.md
      - own-model.md
      - runs.md
      - coarse.md
      - fenics.md
      - pest.md
      - extending.md
  - Reference:
      - configuration.md
      - files.md
      - api.md
      - method.md
      - results.md
      - development.md
