site_name: opspace
theme:
  name: readthedocs
  navigation_depth: 2
exclude_docs: |
  *.py
  *.pyc
validation:
  links: {anchors: warn}
  nav: {omitted_files: warn}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/docstrings.py]
            docstring_style: numpy
            heading_level: 3
            inherited_members: true
            filters: ["!."]  # no members but those that the page lists
            merge_init_into_class: true
            show_attribute_values: false
            show_bases: false
            show_overloads: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - Start:
      - index.md
      - tutorial.md
      - recipes.md
      - gallery.md
      - gallery-papers.md
      - approxfun.md
  - Solving:
      - equations.md
      - conditions.md
      - refinement.md
      - goals.md
      - eigenvalues.md
      - time.md
      - vectors.md
      - plates.md
      - mpi.md
  - Results:
      - answers.md
      - plots.md
      - files.md
  - Objects:
      - functions.md
      - operators.md
      - meshes.md
      - shapes.md
      - curved.md
      - elements.md
  - Look-up:
      - limits.md
      - performance.md
      - reference.md
  - Inside:
      - conventions.md
      - papers.md
      - architecture.md
      - development.md
