"""H-infinity designs of a static gain, beside HIFOO's results."""

import csv
import warnings

import control as ct
import harness
import numpy as np

import control_sofupdate as sof


def problems():
    """Yield each row of the table, its generalised plant, and (nmeas, ncon)."""
    with open(harness.DATA / "hifoo.csv", newline="") as table:
        for row in csv.DictReader(table):
            d = np.load(harness.DATA / "compleib" / f"{row['name']}.npz")
            p, m = len(d["C"]), d["B"].shape[1]
            D = np.block([[d["D11"], d["D12"]], [d["D21"], np.zeros((p, m))]])
            B, C = np.hstack([d["B1"], d["B"]]), np.vstack([d["C1"], d["C"]])
            yield row, ct.ss(d["A"], B, C, D), {"nmeas": p, "ncon": m}


def swept_norm(loop):
    """Return the peak over a fine grid, which shares nothing with `hinfnorm`."""
    rates = abs(loop.poles())
    omega = np.r_[
        0,
        abs(loop.poles().imag),
        np.geomspace(rates.min() / 30, rates.max() * 30, 1500),
    ]
    return np.linalg.norm(
        np.moveaxis(loop(1j * omega, squeeze=False), 2, 0), 2, (1, 2)
    ).max()


def main():
    if not harness.have_data():
        return
    print("plant      ours   / HIFOO  gain norm  HIFOO's  time  sweep / ours")
    ratios, total = [], 0.0
    for row, P, ports in problems():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sof.MarginWarning)
            design, seconds = harness.timed(
                sof.design_sof, P, objective="hinf", **ports
            )
        swept = swept_norm(design.closed_loop)
        ratios.append(max(design.cost, swept) / float(row["hifoo"]))
        total += seconds
        print(
            f"{row['name']:<7}{design.cost:>10.6g}{ratios[-1]:>8.4f}"
            f"{np.linalg.norm(design.gain):>11.3g}{float(row['hifoo_gain_norm']):>9.3g}"
            f"{seconds:>6.1f}{swept / design.cost:>10.6f}",
            flush=True,
        )
    ratios = np.array(ratios)
    print(
        f"Of {len(ratios)}, in {total:.0f} s: over 1% better on "
        f"{(ratios < 0.99).sum()}, over 1% worse on {(ratios > 1.01).sum()}; at most "
        f"{ratios.max():.4f} of HIFOO's"
    )
