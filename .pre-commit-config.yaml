# The hooks run the pinned tools in .venv, which `make lint` installs. See CONTRIBUTING.md.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --force-exclude --fix
        language: system
        types: [python]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, markdown]
        require_serial: true
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(slopewatch/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: lint-imports
        name: import contracts
        entry: .venv/bin/lint-imports
        language: system
        files: ^(slopewatch/.*\.py|pyproject\.toml)$
        pass_filenames: false
      - id: settings-tables
        name: settings tables
        entry: .venv/bin/python tools/settings_tables.py
        language: system
        files: ^(slopewatch/.*\.py|docs/.*\.md|tools/settings_tables\.py)$
        pass_filenames: false
