site_name: fastdsm
site_description: Day-ahead plans for fleets of homes
use_directory_urls: false # The pages then open from disk too.
exclude_docs: tools/
not_in_nav: examples/
hooks: [docs/tools/hooks.py]
extra_css: [site.css]
watch: [README.md, CONTRIBUTING.md, fastdsm]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Web fonts would need the network.
  icon:
    logo: material/home-lightning-bolt
  palette:
    primary: custom
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # As on GitHub

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., kernels]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            inherited_members: true
            members_order: source
            filters: ["!^_"]
            merge_init_into_class: true
            separate_signature: true
            show_signature_annotations: true
            line_length: 80
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false}

nav:
  - Start:
      - Home: index.md
      - Tutorial: tutorial.md
      - Glossary: glossary.md
  - How to:
      - Express a retail tariff: retail-tariff.md
      - Choose price_slope: price-slope.md
      - Plan heating: heating.md
      - Run the daily job: daily-job.md
      - Plan real car charging: ev-example.md
      - Add a custom load: custom-loads.md
      - Run on a cluster: cluster.md
  - Reference:
      - Command line: command-line.md
      - Meter files: meter-files.md
      - Price files: prices.md
      - Tables: tables.md
      - Plan folder: plan-folder.md
      - Report: report.md
      - Export: export.md
      - Python: python.md
      - Workflows: workflows.md
      - Conventions: conventions.md
  - Background:
      - Model: model.md
      - Grid: grid.md
      - Forecasting: forecasting.md
      - Settlement: settlement.md
      - The paper: paper.md
      - Performance: performance.md
  - API:
      - api/fleet-and-market.md
      - api/solving.md
      - api/results.md
      - api/files-and-workflows.md
      - api/errors.md
      - api/scenarios.md
      - api/cluster.md
      - api/paper.md
  - Development:
      - Contributing: contributing.md
      - Architecture: architecture.md
      - Add a device: add-a-device.md
