"""Draws the tutorial's pictures by running its own Python examples."""

import re
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def main() -> None:
    examples = re.findall(r"^```python\n(.*?)^```", (DOCS / "tutorial.md").read_text(), re.MULTILINE | re.DOTALL)
    subprocess.run([sys.executable, "-c", "".join(examples)], cwd=DOCS / "figures", check=True)


if __name__ == "__main__":
    main()
