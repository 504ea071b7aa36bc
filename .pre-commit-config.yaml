# The hooks run the tools of the active virtual environment, so they agree with .ci/run.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: ruff format
        language: system
        types: [python]
      - id: mypy
        name: mypy
        entry: mypy
        language: system
        files: ^hep_pileup/
        pass_filenames: false
      - id: layers
        name: import-linter
        entry: lint-imports
        language: system
        files: ^hep_pileup/
        pass_filenames: false
      - id: option-tables
        name: option tables of the manual
        entry: python docs/option_tables.py
        language: system
        files: ^hep_pileup/_options/
        pass_filenames: false
