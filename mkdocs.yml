site_name: lensframe
theme: readthedocs
validation:
  omitted_files: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            heading_level: 3
            filters: ["!^_"]
nav:
  - index.md
  - Using:
      - first-map.md
      - conventions.md
      - catalogues.md
      - masks.md
      - masses.md
      - strong-lensing.md
      - regularizers.md
      - errors.md
      - results.md
      - configuration.md
      - simulating.md
      - parallel.md
  - Extending:
      - plugins.md
      - plugin-term.md
      - plugin-regularizer.md
      - plugin-geometry.md
  - Reference:
      - method.md
      - direct-methods.md
      - validation.md
      - real-clusters.md
      - performance.md
      - file-format.md
      - api.md
      - architecture.md
      - contributing.md
