site_name: csmc-gym
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [tables.css]

nav:
  - Start:
      - index.md
      - first-hour-rl.md
      - first-hour-converter.md
      - csmc.md
      - adaptive-d0.md
  - Environments:
      - environments/index.md
      - environments/vsi.md
      - environments/im.md
      - environments/pmsm.md
      - environments/rle.md
      - environments/grid.md
      - environments/four-leg.md
      - environments/npc.md
  - Using them:
      - baselines.md
      - tuning.md
      - traces.md
      - losses.md
      - training.md
      - research.md
      - evaluation.md
      - policies.md
      - sweeps.md
      - export.md
  - Your own converter:
      - presets.md
      - studies.md
      - hardware.md
      - own-plants.md
      - own-controller.md
  - Reference:
      - commands.md
      - validation.md
      - performance.md
      - limits.md
      - upgrading.md
      - architecture.md
      - api.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.superfences
  - pymdownx.snippets:
      check_paths: true
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents]
          options:
            show_root_heading: true
            show_source: false
            show_if_no_docstring: false
            show_signature_annotations: true
            separate_signature: true
            members_order: __all__
            inherited_members: true
            filters: ["!^_"]
