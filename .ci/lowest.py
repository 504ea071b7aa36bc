"""Print pip constraints that pin each dependency to the lowest version that we declare."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for group in [project["dependencies"], *project["optional-dependencies"].values()]:
    for requirement in group:
        name, _, version = requirement.partition(">=")
        if version:
            print(f"{name.partition('[')[0]}=={version}")
