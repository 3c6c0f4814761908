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
  - docs/tutorial.md
  - Demo: demo/index.html
  - Guides:
      - docs/getting-started.md
      - docs/tracked.md
      - docs/discovery.md
      - docs/shots.md
      - docs/motions.md
      - docs/characters.md
      - Robots: docs/robots.md
      - docs/floor.md
      - docs/tracker.md
      - docs/tasks.md
      - docs/terrain.md
      - docs/viewer.md
      - docs/web.md
      - docs/modules.md
      - docs/machines.md
      - docs/troubleshooting.md
  - Methods:
      - docs/how-it-works.md
      - docs/methods.md
      - docs/paper.md
  - Results:
      - docs/benchmarks.md
      - docs/downstream-results.md
      - docs/speed.md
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
      - docs/formats.md
      - docs/simulators.md
      - docs/metrics.md
      - docs/logged-figures.md
      - docs/api.md
      - docs/architecture.md
      - CONTRIBUTING.md
