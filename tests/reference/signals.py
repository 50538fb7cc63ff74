"""The pulse trains, for one tissue at a time and in the laboratory's frame.

A train takes one entry a pulse, and returns its readouts and its last Mz. `acquire` adds what all
sequences share. Times are in milliseconds, and angles in radians.
"""

import numpy as np


def about_z(angle):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def pulse(flip, phase):
    """The rotation about the axis at `phase` from x. At phase 0 it turns +z towards +y."""
    cos, sin = np.cos(flip), np.sin(flip)
    return about_z(phase) @ np.array([[1, 0, 0], [0, cos, sin], [0, -sin, cos]]) @ about_z(-phase)


def recover(mz, ms, t1):
    return 1 + (mz - 1) * np.exp(-ms / t1)


def evolve(m, ms, t1, t2, b0):
    mx, my, mz = about_z(-2 * np.pi * b0 * ms / 1000) @ m
    return np.array([mx * np.exp(-ms / t2), my * np.exp(-ms / t2), recover(mz, ms, t1)])


def bssfp(mz, flip, t1, t2, b0, *, tr, te, phase, half_pulse=None):
    """As scanners play it, with a receiver that follows the phase of the pulses."""
    m, readouts = np.array([0, 0, mz]), []
    if half_pulse is not None:
        m = evolve(pulse(flip[0] / 2, phase[0] + np.pi) @ m, half_pulse, t1, t2, b0)
    for n in range(len(flip)):
        m = evolve(pulse(flip[n], phase[n]) @ m, te[n], t1, t2, b0)
        readouts.append((m[0] + 1j * m[1]) * np.exp(-1j * phase[n]))
        m = evolve(m, tr[n] - te[n], t1, t2, b0)
    return np.array(readouts), m[2]


def paper_bssfp(mz, flip, t1, t2, b0, *, tr, phase):
    """M ← E1 Rφ Rx(α) Rφᵀ M + E2 Me, where Rφ turns clockwise."""
    m, readouts = np.array([0, 0, mz]), []
    for n in range(len(flip)):
        m = evolve(pulse(flip[n], -phase[n]) @ m, tr[n], t1, t2, b0)
        readouts.append(m[0] + 1j * m[1])
    return np.array(readouts), m[2]


def fisp(mz, flip, t1, t2, b0, *, tr, te):
    """The complex extended phase graph (F+, F−, Z), which drops no order."""
    states, readouts = np.zeros((3, len(flip) + 1), complex), []
    states[2, 0] = mz

    def relax(ms):
        transverse = np.exp(-ms / t2 - 2j * np.pi * b0 * ms / 1000)
        states[...] *= np.array([[transverse], [transverse.conjugate()], [np.exp(-ms / t1)]])
        states[2, 0] += 1 - np.exp(-ms / t1)

    to_states = np.array([[1, 1j, 0], [1, -1j, 0], [0, 0, 1]])
    from_states = np.linalg.inv(to_states)
    for n in range(len(flip)):
        states[...] = to_states @ pulse(flip[n], 0) @ from_states @ states
        relax(te[n])
        readouts.append(states[0, 0])
        relax(tr[n] - te[n])
        states[1] = np.append(states[1, 1:], 0)
        states[0] = np.append(states[1, 0].conjugate(), states[0, :-1])
    return np.array(readouts), states[2, 0].real


def flash(mz, flip, t1, t2, b0, *, tr, te):
    readouts = []
    for n in range(len(flip)):
        readouts.append(1j * mz * np.sin(flip[n]) * np.exp(-2j * np.pi * b0 * te[n] / 1000))
        mz = recover(mz * np.cos(flip[n]), tr[n], t1)
    return np.array(readouts), mz


def acquire(
    train, tissue, *, flip, ti=0, efficiency=1, recovery=None, per_frame=1, profile=(1,), **timing
):
    """The frames of `train` for a tissue (T1, T2, B0, B1).

    A train that repeats is played until its Mz has settled.
    """
    t1, t2, b0, b1 = tissue
    total = 0
    for share in profile:
        mz, before = 1.0, np.inf
        while abs(mz - before) > 1e-15:
            before = mz
            start = mz if ti is None else recover(-efficiency * mz, ti, t1)
            readouts, last = train(start, b1 * share * np.asarray(flip), t1, t2, b0, **timing)
            mz = 1.0 if recovery is None else recover(last, recovery, t1)
        total = total + readouts.reshape(-1, per_frame).mean(axis=1)
    return total / len(profile)


def with_derivatives(signal, tissue):
    """signal(tissue) and its four derivatives by central differences, good to about 1e-8."""
    tissue = np.asarray(tissue, float)
    steps = np.diag([2e-5 * tissue[0], 2e-5 * tissue[1], 5e-5, 5e-6])
    slopes = [(signal(tissue + step) - signal(tissue - step)) / (2 * step.sum()) for step in steps]
    return np.array([signal(tissue), *slopes])
