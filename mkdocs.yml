# scripts/docs builds this. It first copies the pages into build/pages, where the links between
# the README, docs/ and examples/ are the same as in the repository.
site_name: cure-torch
docs_dir: build/pages
site_dir: build/site
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            separate_signature: true
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              returns_multiple_items: false
nav:
  - Overview: README.md
  - Images:
      - docs/photographs.md
      - docs/painting.md
      - docs/annotations.md
      - docs/maps.md
      - docs/fields.md
      - docs/video.md
      - docs/stacks.md
      - docs/restoring.md
      - docs/batches.md
  - Tables and labels:
      - docs/tables.md
      - docs/labels.md
      - docs/training.md
  - Reference:
      - docs/api.md
      - Masks and files: docs/inpainting.md
      - docs/checks.md
      - docs/gpus.md
      - docs/method.md
      - docs/paper.md
      - docs/benchmarks.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - docs/architecture.md
