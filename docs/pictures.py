"""Draw each picture of the galleries by running the code above it. An argument chooses pages, as a pattern."""

import os
import re
import sys
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER = Path(__file__).resolve().parent
os.chdir(FOLDER.parent)
plt.rcParams["figure.figsize"] = 5, 4

for page in sorted(FOLDER.glob(sys.argv[1] if sys.argv[1:] else "gallery*.md")):
    names = {}
    for code, image in re.findall(r"(?s)```python\n(.*?)```\s*!\[.*?\]\((.*?)\)", page.read_text(encoding="utf-8")):
        exec(code, names)
        plt.savefig(FOLDER / image, dpi=90, bbox_inches="tight", metadata={"Software": None})
        plt.close()
