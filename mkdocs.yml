site_name: lensframe
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  # For the titles of blocks that are files. It comes with mkdocstrings.
  - pymdownx.superfences
  - pymdownx.highlight
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., plugins]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
            filters: ["!^_"]
nav:
  - index.md
  - Starting:
      - first-map.md
      - tutorial-weak.md
      - tutorial-strong.md
      - choosing-a-model.md
      - glossary.md
  - Data:
      - conventions.md
      - catalogues.md
      - surveys.md
      - masks.md
      - redshifts.md
      - terms.md
      - simulating.md
  - Models:
      - halos.md
      - components.md
      - strong-lensing.md
      - time-delays.md
      - arcs.md
      - regularizers.md
  - Results:
      - masses.md
      - errors.md
      - figures.md
      - results.md
      - predicting.md
  - Running:
      - configuration.md
      - parallel.md
  - Extending:
      - plugins.md
      - plugin-term.md
      - plugin-component.md
      - plugin-regularizer.md
      - plugin-geometry.md
  - Reference:
      - method.md
      - linear-system.md
      - direct-methods.md
      - validation.md
      - real-clusters.md
      - performance.md
      - file-format.md
      - api.md
      - architecture.md
      - contributing.md
