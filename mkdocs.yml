site_name: nlpbe
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_source: false
            merge_init_into_class: true
            filters: ["!^_", "!^(equations|sharp_equations|fields|solved|lattice|rolling_probe|state)$"]
            docstring_options:
              warnings: false
nav:
  - index.md
  - tutorial.md
  - free-energies.md
  - calibrated.md
  - salt.md
  - solvents.md
  - pyscf.md
  - fixed-potential.md
  - command-line.md
  - scan.md
  - apbs.md
  - files.md
  - arrays.md
  - theory.md
  - cavity-and-grid.md
  - options.md
  - solvers.md
  - backends.md
  - validation.md
  - performance.md
  - limits.md
  - api.md
