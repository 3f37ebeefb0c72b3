"""Draw each picture of the gallery by running the code above it."""

import re
from pathlib import Path

import matplotlib.pyplot as plt

FOLDER, names = Path(__file__).parent, {}
plt.rcParams["figure.figsize"] = 5, 4

for code, image in re.findall(r"(?s)```python\n(.*?)```\s*!\[.*?\]\((.*?)\)", (FOLDER / "gallery.md").read_text()):
    exec(code, names)
    plt.savefig(FOLDER / image, dpi=90, bbox_inches="tight", metadata={"Software": None})
    plt.close()
