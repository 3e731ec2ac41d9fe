#!/usr/bin/env python3
"""Draw docs/voids.png: a random sample of the README's ply, beside its modulus E2 against the void content."""

import io
from pathlib import Path

from PIL import Image

import defect_homog as dh

ROOT = Path(__file__).resolve().parents[1]
DPI, COLOURS = 130, 64

changes = {"content.void": [0.01, 0.02, 0.03], "monte_carlo": {"N": 6, "samples": 200}}
result = dh.run(dh.read_study(ROOT / "examples/ply-with-voids.toml", changes))
sample, curve = result.plot("realization-eta0.4"), result.plot("curve", entry="E2")
sample.set_size_inches(4.6, 3.5)
sample.axes[0].set_title("a sample with 2 % of voids", fontsize=9)

panels = []
for figure in (sample, curve):
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=DPI)
    panels.append(Image.open(buffer))
picture = Image.new("RGB", (sum(one.width for one in panels) + DPI // 4, max(one.height for one in panels)), "white")
picture.paste(panels[0], (0, 0))
picture.paste(panels[1], (picture.width - panels[1].width, 0))
picture.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(ROOT / "docs/voids.png", optimize=True)
