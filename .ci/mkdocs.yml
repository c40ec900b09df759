site_name: skur
docs_dir: ../docs
site_dir: ../site
strict: true
use_directory_urls: false  # so that links work when the site is opened from disk
extra_css: [style.css]
hooks: [mkdocs_hooks.py]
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
  - Learn:
      - "Tutorial: one series": series.md
      - "Tutorial: a table of sales": table.md
      - Recipes: recipes.md
  - Look up:
      - panels.md
      - backtests.md
      - limits.md
      - api.md
  - Background:
      - method.md
      - accuracy.md
      - speed.md
      - paper.md
  - Contribute:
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
