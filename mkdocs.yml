site_name: dsd
site_dir: build/site
strict: true
use_directory_urls: false
validation: {omitted_files: warn, absolute_links: warn, unrecognized_links: warn, anchors: warn}
hooks: [docs/linked_files.py, docs/demo.py]
theme: {name: readthedocs, highlightjs: false, navigation_depth: 2}
extra_css: [docs/site.css]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src, recipes]
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_if_no_docstring: true
            show_signature_annotations: true
            show_source: false
            show_submodules: false
nav:
  - README.md
  - Demo: demo/index.html
  - Starting:
      - docs/tutorial.md
      - docs/getting-started.md
      - docs/troubleshooting.md
  - Animating:
      - docs/tracked.md
      - docs/motions.md
      - docs/formats.md
      - docs/shots.md
      - docs/discovery.md
      - docs/tracker.md
      - docs/floor.md
      - docs/terrain.md
      - docs/viewer.md
      - docs/export.md
  - Robots:
      - docs/robots.md
      - docs/characters.md
      - docs/simulators.md
  - Research:
      - docs/how-it-works.md
      - docs/methods.md
      - docs/paper.md
      - docs/tasks.md
      - docs/metrics.md
      - docs/benchmarks.md
      - docs/downstream-results.md
      - docs/modules.md
      - docs/machines.md
  - Models:
      - docs/models.md
      - acrobat: src/dsd/shipped/acrobat/README.md
      - athlete: src/dsd/shipped/athlete/README.md
      - humanoid: src/dsd/shipped/humanoid/README.md
      - sword_shield: src/dsd/shipped/sword_shield/README.md
      - backflip: src/dsd/shipped/backflip/README.md
      - The tracker: src/dsd/shipped/tracker/README.md
      - The armed tracker: src/dsd/shipped/sword_shield_tracker/README.md
      - The G1 tracker: src/dsd/shipped/unitree_g1_tracker/README.md
  - Reference:
      - docs/configuration.md
      - docs/logged-figures.md
      - docs/speed.md
      - docs/api.md
      - docs/architecture.md
      - CONTRIBUTING.md
