"""Print pip constraints that hold each dependency of the package and its extras at its bound."""

import tomllib
from pathlib import Path

# These extras are for working on the package, and promise users nothing.
TOOLS = ("suite", "test", "docs", "bench")

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
extras = [each for name, each in project["optional-dependencies"].items() if name not in TOOLS]
for requirement in sum(extras, project["dependencies"]):
    name, _, bound = requirement.partition(">=")
    if bound:
        # A constraint may not name extras.
        print(f"{name.partition('[')[0]}=={bound}")
