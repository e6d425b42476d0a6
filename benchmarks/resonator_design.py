"""The design trends of Lekas et al. (2015), by the model, at Vgs = -4 V, Vds = -0.4 V."""

import math

from gfetlab import evaluate_model, load_card

paper = load_card("lekas2015")

for key, values in {
    "gap": [200e-9, 150e-9, 115e-9, 90e-9],
    "q": [39, 100, 300, 1000],
    "mass_ratio": [6.53, 3, 1],
}.items():
    base = paper.replace(q=1000) if key == "mass_ratio" else paper
    print(f"\n{key:>10}  f0 (MHz)  NF (dB)  Loss (dB)  NF (dB/decade)")
    before = None
    for value in values:
        found = evaluate_model(base.replace(**{key: value}), vgs=-4, vds=-0.4)
        f0, figure, loss = (float(found[name]) for name in ("f0_Hz", "nf_dB", "loss_dB"))
        slope = f"{(figure - before[1]) / math.log10(value / before[0]):16.1f}" if before else ""
        print(f"{value:10.3g}{f0 / 1e6:10.1f}{figure:9.1f}{loss:11.1f}{slope}")
        before = value, figure
