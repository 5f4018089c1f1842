site_name: matheur
site_description: "Capacity expansion planning under uncertainty: verified plans with a proved gap"
strict: true
exclude_docs: hooks/
use_directory_urls: false  # so that site/index.html also opens without a server
extra_css: [site.css]

nav:
  - Home: index.md
  - Tutorials:
      - spreadsheets.md
      - tutorial.md
  - How-to guides:
      - own-model.md
      - pypsa.md
      - pypsa-constraints.md
      - pypsa-results.md
      - risk.md
      - evaluating.md
      - questions.md
      - studies.md
      - troubleshooting.md
      - contributing.md
  - Explanation:
      - model.md
      - methods.md
      - proofs.md
      - performance.md
      - architecture.md
  - Reference:
      - Cases:
          - case-folders.md
          - series.md
          - energy.md
          - energy-results.md
          - transit.md
          - supply.md
      - Command line:
          - cli.md
          - commands.md
      - Python API:
          - api.md  # hooks/reference.py adds a page for each of its topics
      - report.md
      - formats.md
      - smps.md
      - glossary.md
      - changelog.md

validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn

theme:
  name: material
  font: false  # the site asks nothing of any other
  features: [navigation.tabs, navigation.sections, navigation.footer, content.code.copy, search.highlight]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

hooks:
  - docs/hooks/root_pages.py
  - docs/hooks/reference.py
  - docs/hooks/mathematics.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            docstring_section_style: list
