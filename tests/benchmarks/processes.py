"""PI and PID on the process test batch, judged with the exact delays."""

import runpy
import time
import warnings
from types import SimpleNamespace

import control as ct
import harness
import numpy as np

import control_sofupdate as sof

PEAK = 1.4


def model(plant):
    num, den, delay = plant
    G = ct.tf(num, den)
    return sof.with_delay(G, delay) if delay else G


def terms(result):
    named = result.parameters
    return np.array(
        [named[name].item() for name in ("kp", "ki", "kd") if name in named]
    )


def timed(function, *arguments, **options):
    """Return a result, and the least processor time of two calls."""
    times = []
    for _ in range(2):
        start = time.process_time()
        result = function(*arguments, **options)
        times.append(time.process_time() - start)
    return result, min(times)


def changes(plant):
    """Yield the plant with another delay, lag or gain."""
    num, den, delay = plant
    yield np.multiply(num, 1.5), den, delay
    for factor in (0.5, 2):
        if delay:
            yield num, den, delay * factor
        poles = np.roots(den)
        moving = poles[poles != 0]
        if moving.size and not moving.imag.any() and (delay or len(poles) > 2):
            lags = -1 / moving.real
            lags[lags.argmax()] *= factor
            slower = np.poly(-1 / lags) * lags.prod()
            yield num, np.r_[slower, poles[poles == 0].real], delay


def checked_update(*arguments):
    update = sof.perturbed_sof_update(*arguments)
    assert update.stable
    return update


def designs(batch, rows):
    found = []
    for name, plant, Tf, _, least in rows:
        G, options = model(plant), {"filter_time": Tf} if Tf else {"form": "pi"}
        design, took = timed(sof.design_pid, G, **options)
        base = timed(batch.baseline, plant, Tf)[1]
        changed = list(changes(plant))[-1]
        update, again = timed(checked_update, G, design, model(changed))
        best, redone = timed(batch.baseline, changed, Tf)
        peak = max(batch.peaks(plant, terms(design), Tf))
        ratio = batch.iae(plant, terms(design), Tf) / least
        after = batch.iae(changed, terms(update), Tf) / batch.iae(changed, best, Tf)
        new_peak = max(batch.peaks(changed, terms(update), Tf))
        found.append((peak, ratio, took / base, new_peak, after, redone / again, took))
        if peak > 1.003 * PEAK or ratio > 1.05:
            print(f"  {name}, Tf {Tf}: peak {peak:.4f}, IAE {ratio:.3f} of the least")
    peak, ratio, speed, new_peak, after, quicker, took = np.transpose(found)
    print(
        f"design_pid, {len(found)} designs: peaks at most {peak.max():.4f}; IAE over "
        f"the least {np.median(ratio):.3f}, at most {ratio.max():.3f}; median time "
        f"{harness.show(np.median(took))}, {np.median(speed):.2f} of the baseline's"
    )
    print(
        f"Their updates: peaks at most {new_peak.max():.4f}; IAE over the baseline's "
        f"{np.median(after):.3f}, at most {after.max():.3f}; "
        f"{np.median(quicker):.1f} times quicker than it"
    )


def given(batch, rows):
    s, found = ct.tf("s"), []
    for _, plant, Tf, gains, _ in rows:
        K = gains[0] + gains[1] / s + (gains[2] * s / (Tf * s + 1) if Tf else 0)
        updater = sof.SOFUpdater(model(plant), K, sign=-1)
        old = batch.peaks(plant, gains, Tf)[0]
        for changed in changes(plant):
            best = batch.iae(changed, batch.baseline(changed, Tf), Tf)
            update = updater.update(model(changed))
            peak = batch.peaks(changed, terms(update), Tf)[0] / old
            found.append((peak, batch.iae(changed, terms(update), Tf) / best))
    peak, ratio = np.transpose(found)
    print(
        f"Given as transfer functions: of {len(peak)} changes "
        f"{((peak <= 1.05) & (ratio <= 1.15)).sum()} keep Ms within 5% and come within "
        f"15% of the baseline's IAE; at worst {peak.max():.3f} "
        f"and {ratio.max():.3f} times"
    )


def main(stride=1):
    if harness.have_data():
        batch = SimpleNamespace(**runpy.run_path(str(harness.DATA / "processes.py")))
        rows = list(batch.references())[::stride]
        designs(batch, rows)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sof.MarginWarning)
            given(batch, rows)


if __name__ == "__main__":
    harness.run(main)
