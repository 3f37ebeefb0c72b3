"""Print a pip constraint for the lowest version that pyproject.toml allows of each package that the library uses."""

import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirement in [*project["dependencies"], *extras["fast"], *extras["mesh"], *extras["plot"]]:
    print(requirement.split(",")[0].replace(">=", "=="))
