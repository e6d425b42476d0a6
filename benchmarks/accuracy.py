"""Parameters recovered by the published protocol on the built-in bench, against the truth."""

from protocol import measure

import gfetlab

KEYS = ("mobility", "residual_density", "contact_resistance", "trap_density", "hooge")


def cards():
    from gfetlab.models.cards import built_in_cards

    for name in built_in_cards():
        if name.startswith("sg2018"):
            yield name, gfetlab.load_card(name), {}
    usual = gfetlab.load_card("sg2018-L23")
    yield "quiet, wide", usual.replace(
        width=60e-6, length=30e-6, mobility=0.5, flat_band=0.2, residual_density=3e15,
        contact_resistance=300.0, trap_density=3e25, hooge=4e-4,
    ), {}  # fmt: skip
    yield "on 300 nm oxide", usual.replace(
        width=10e-6, length=10e-6, mobility=0.4, flat_band=8.0, gate_capacitance=1.15e-4,
        residual_density=4e15, contact_resistance=500.0, trap_density=5e24, hooge=1e-3,
    ), {"vgs": "-32:48:1.6"}  # fmt: skip


def main():
    print(f"{'error in %':<18}", *(f"{key:>19}" for key in KEYS))
    for name, card, changes in cards():
        found = measure(card, seed=1, **changes)[0]["parameters"]
        errors = [100 * (found[key]["value"] / getattr(card, key) - 1) for key in KEYS]
        print(f"{name:<18}", *(f"{error:>+19.1f}" for error in errors), flush=True)


if __name__ == "__main__":
    main()
