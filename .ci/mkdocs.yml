site_name: skur
docs_dir: ../docs
site_dir: ../site
strict: true
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false  # Pygments colours the code at build time, so pages work offline
markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences
nav:
  - Home: index.md
  - guide.md
  - panels.md
  - backtests.md
  - method.md
  - limits.md
  - api.md
  - accuracy.md
  - speed.md
  - paper.md
  - code.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            docstring_style: numpy
            heading_level: 3
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
