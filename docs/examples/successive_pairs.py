"""Plot each uniform against the next, and save the picture as successive_pairs.png.

Both small generators have the full period of 100, yet one puts every pair on two lines.
"""

from matplotlib.figure import Figure

import desim
from desim.teaching import LCG

generators = {
    "x ← 12x mod 101": LCG(multiplier=12, modulus=101),
    "x ← 51x mod 101": LCG(multiplier=51, modulus=101),
    "MRG32k3a": desim.MRG32k3a(),
}

figure = Figure(figsize=(10, 3.6), layout="constrained")
for ax, (title, generator) in zip(figure.subplots(1, 3), generators.items(), strict=True):
    uniforms = generator.random(101)
    ax.scatter(uniforms[:-1], uniforms[1:], s=12)
    ax.set(title=title, xlabel="u[n]", ylabel="u[n + 1]", xlim=(0, 1), ylim=(0, 1), aspect=1)
figure.savefig("successive_pairs.png")
print("Saved successive_pairs.png")
