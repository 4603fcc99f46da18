"""Name the extremes that the package must run on.

python checks/versions.py lowest GROUP ...  the requirements of "core" or an extra, at their bounds
python checks/versions.py newest-python     the newest Python on PATH or under pyenv
"""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path


def lowest(extras):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    groups = {"core": project["dependencies"], **project["optional-dependencies"]}
    return [requirement.replace(">=", "==") for name in extras for requirement in groups[name]]


def newest_python():
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    found = {sys.version_info[:3]: sys.executable}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        if re.fullmatch(r"python3\.\d+", path.name):
            said = subprocess.run([path, "--version"], capture_output=True, text=True).stdout
            if match := re.fullmatch(r"Python (\d+)\.(\d+)\.(\d+)\s*", said):
                found[tuple(map(int, match.groups()))] = str(path)
    return found[max(found)]


if __name__ == "__main__":
    print("\n".join(lowest(sys.argv[2:])) if sys.argv[1] == "lowest" else newest_python())
