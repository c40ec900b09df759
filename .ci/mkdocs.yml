site_name: skur
docs_dir: ../docs
site_dir: ../site
strict: true
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false
nav:
  - index.md
  - guide.md
  - panels.md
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
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_source: false
