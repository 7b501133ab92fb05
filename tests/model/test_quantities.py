"""Observables, events and walls: step by step against plain NumPy, and what is refused."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import rtm

SHIFT = 0.5826
CELL = rtm.Model(
    T=3,
    params={"top": 1},
    state={"V": 0.2, "R": 1},
    equations=["dV = (1.2 - V + sin(3*t)) dt + 0.6*R dw + 0.3 dz", "dR = -0.2 dt + 0.4 dz"],
    walls=["V > -0.1", "V + 2*R < 3.5"],
    observe={
        "peak": "largest(V - R)",
        "fall": "largest(largest(R) - R)",
        "low": "V - smallest(V)",
        "energy": "integral(V^2 + t)/T",
        "latency": "first(V > top and not R > 1.1)",
        "rate": "spike/T + 0*energy",
    },
    events={
        "spike": {"when": "V > top", "then": {"V": 0, "R": "R - V/10"}},
        "death": {"when": "R < 0.2 or spike >= 3", "then": "stop"},
    },
)


def cell_by_hand(dw, h, is_shifted):
    """Rows of the states and then the observables, at each step of Euler's scheme."""
    delta = SHIFT * np.sqrt(h) * is_shifted
    v, r = 0.2, 1.0
    peak = fall = best = -np.inf
    least, energy, hit, spikes, deaths, rows = np.inf, 0.0, np.inf, 0, 0, []
    for j in range(len(dw) + 1):
        if deaths:
            rows.append(rows[-1])
            continue
        t, before = j * h, v**2 + (j - 1) * h
        if j:
            w, z = dw[j - 1]
            v, r = v + h * (1.2 - v + np.sin(3 * (t - h))) + 0.6 * r * w + 0.3 * z, r - 0.2 * h + 0.4 * z
        v = -0.2 - v if v < -0.1 else v
        beyond = max(0, v + 2 * r - 3.5)
        v, r = v - 2 * beyond / 5, r - 4 * beyond / 5
        in_v, in_r = delta * np.hypot(0.6 * r, 0.3), delta * 0.4
        peak = max(peak, v - r + delta * np.hypot(0.6 * r, 0.3 - 0.4))
        best = max(best, r + in_r)
        fall, least = max(fall, best - r + in_r), min(least, v - in_v)
        energy += h * (before + v**2 + t) / 2 if j else 0
        hit = min(hit, t) if v + in_v > 1 and not r - in_r > 1.1 else hit
        observed = [peak, fall, v - least, energy / 3, min(hit, t)]
        if v + in_v > 1:
            v, r, spikes = 0.0, r - v / 10, spikes + 1
        deaths += r - in_r < 0.2 or spikes >= 3
        rows.append([v, r, *observed, spikes / 3, spikes, deaths])
    return rows


def recorded(ds):
    return np.concatenate([ds.solution, ds.observed], axis=-1)


@pytest.mark.parametrize("crossing", ["grid", "shifted"])
def test_at_every_step(crossing):
    ds = rtm.solve(CELL, "euler", 192, 70, times=192, crossing=crossing)
    assert ds.observable.values.tolist() == ["peak", "fall", "low", "energy", "latency", "rate", "spike", "death"]
    expected = [cell_by_hand(np.diff(w, axis=0), 3 / 192, crossing == "shifted") for w in ds.brownian.values]
    np.testing.assert_allclose(recorded(ds), expected, atol=1e-12)
    assert 0 < ds.observed.sel(observable="death")[:, -1].mean() < 1


def test_inside_a_step_nothing_fires_and_the_observables_wait():
    ds = rtm.run(model=CELL, schemes=["euler", "heun"], n=12, paths=70, times=48, reference={"n": 48}).squeeze()
    for scheme in "euler", "heun":
        ends = rtm.solve(CELL, scheme, 12, 70, times=12)
        np.testing.assert_array_equal(ds.observed.sel(scheme=scheme), np.repeat(ends.observed, 4, axis=1)[:, :49])
        np.testing.assert_array_equal(ds.solution.sel(scheme=scheme)[:, ::4], ends.solution)
    states, w = ds.solution.sel(scheme="euler").values, ds.brownian.values
    lives = ds.observed.sel(scheme="euler", observable="death").values[:, :-1:4] == 0
    moved = states[:, 2::4, 1] - states[:, :-1:4, 1]
    np.testing.assert_allclose(moved, lives * (-0.2 / 8 + 0.4 * (w[:, 2::4, 1] - w[:, :-1:4, 1])), atol=1e-14)


WATCHED = {"a": "largest(abs({0}))", "b": "integral(sin({0})) + first({0} > 0.5)"}


@pytest.mark.parametrize(
    ("model", "state", "scheme"),
    [
        ("fitzhugh_nagumo", "V", "randomized_tamed_milstein"),
        ("crossed_wells", "X", "randomized_implicit_milstein"),
        ("langevin", "q", "baoab"),
        ("ginzburg_landau", "X", "bdf2"),
        (rtm.Model("allen_cahn", params={"N": 7}), "u[i]", "implicit_euler"),
        (rtm.Model("allen_cahn", params={"N": 7}), "mean(j, u[j])", "tamed_milstein"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_an_observable_changes_no_bit_of_a_state(model, state, scheme):
    watched = rtm.Model(model, observe={name: text.format(state) for name, text in WATCHED.items()})
    with_them, without = (rtm.solve(each, scheme, 64, 5, crossing="shifted") for each in (watched, model))
    assert with_them.solution.values.tobytes() == without.solution.values.tobytes()
    assert np.isfinite(with_them.observed).all() and "observed" not in without


NETWORK = rtm.Model(
    T=2,
    index={"i": "1..4"},
    state={"V[i]": "i/10", "A": 0},
    equations=["dV[i] = (1 + i/4 - V[i] + A) dt + 0.5 dw[i] + 0.2 dz", "dA = (mean(j, V[j]) - A) dt"],
    walls=["V[i] > -0.05*i"],
    observe={"peak": "largest(V[i])", "sync": "largest(mean(j, V[j]))", "all": "sum(j, spike[j] + integral(V[j]))"},
    events={
        "kick": {"when": "sum(j, where(V[j] > 1, 1, 0)) > 1", "then": {"V[i]": "V[i] - 0.1*V2", "A": "A/2"}},
        "spike[i]": {"when": "V[i] > 1", "then": {"V": 0}},
        "tired": {"when": "spike[i] >= 2", "then": "stop"},
    },
)


def network_by_hand(dw, h, is_shifted):
    delta, i = SHIFT * np.sqrt(h) * is_shifted, np.arange(1, 5)
    v, a, lives = i / 10, 0.0, np.ones(4, bool)
    peak, sync, area, kicks, spikes, rows = np.full(4, -np.inf), -np.inf, np.zeros(4), 0, np.zeros(4), []
    for j in range(len(dw) + 1):
        old = v
        if j:
            noise = 0.5 * np.delete(dw[j - 1], 1) + 0.2 * dw[j - 1][1]  # the noises are in order of first use
            v, a = np.where(lives, v + h * (1 + i / 4 - v + a) + noise, v), a + h * (v.mean() - a)
        v = np.where(lives & (v < -0.05 * i), -0.1 * i - v, v)
        peak = np.where(lives, np.maximum(peak, v + delta * np.hypot(0.5, 0.2)), peak)
        sync = max(sync, v.mean() + delta * np.hypot(0.25, 0.2))
        area = area + lives * (j > 0) * h * (old + v) / 2
        if (v > 1).sum() > 1:
            v, a, kicks = np.where(lives, v - 0.1 * v[1], v), a / 2, kicks + 1
        fires = lives & (v + delta * np.hypot(0.5, 0.2) > 1)
        v, spikes = np.where(fires, 0, v), spikes + fires
        lives = spikes < 2
        rows.append([*v, a, *peak, sync, (spikes + area).sum(), kicks, *spikes, *~lives])
    return rows


@pytest.mark.parametrize("crossing", ["grid", "shifted"])
def test_each_neuron_of_a_network_resets_and_stops_by_itself(crossing):
    ds = rtm.solve(NETWORK, "euler", 32, 40, times=32, crossing=crossing)
    assert ds.observable.values.tolist()[3:8] == ["peak4", "sync", "all", "kick", "spike1"]
    expected = [network_by_hand(np.diff(w, axis=0), 2 / 32, crossing == "shifted") for w in ds.brownian.values]
    np.testing.assert_allclose(recorded(ds), expected, atol=1e-12)
    assert ds.observed.sel(observable="kick").max() > 0 < ds.observed.sel(observable="tired4").max()


@settings(max_examples=10, phases=[Phase.generate])
@given(st.floats(-8, 8), st.floats(-8, 8))
def test_the_shift_is_the_same_in_any_units(log_time, log_size):
    def neuron(time, size):
        return rtm.Model(
            T=2 * time,
            params={"tick": time, "volt": size},
            state={"V": 0},
            equations="dV = (1.5*volt - V)/tick dt + 0.5*volt/sqrt(tick) dw",
            observe={"latency": "first(V > volt)/tick", "peak": "largest(V)/volt"},
            events={"spikes": {"when": "V/volt > 1", "then": {"V": 0}}},
        )

    units = (1, 1), (4.0 ** round(log_time), 10**log_size)
    plain, scaled = (rtm.solve(neuron(*each), "euler", 32, 50, crossing="shifted").observed for each in units)
    np.testing.assert_allclose(scaled, plain.values, atol=1e-9)


def test_a_multistep_scheme_begins_again_after_a_reset():
    """Its memory of the state before the reset would add half of the jump again."""
    ramp = rtm.Model(state={"V": 0}, drift={"V": 4}, events={"spike": {"when": "V > 0.99", "then": {"V": 0}}})
    np.testing.assert_allclose(rtm.solve(ramp, "bdf2", 16, 1).solution[0, :, 0], np.arange(17) % 4 / 4, atol=1e-9)


def test_paths_that_have_all_stopped_take_no_more_steps():
    """Otherwise these 2^30 steps would take minutes."""
    stop = {"out": {"when": "abs(X) > 1", "then": "stop"}}
    model = rtm.Model(T=2**20, state={"X": 0}, equations="dX = dw", observe={"exit": "t"}, events=stop)
    ds = rtm.solve(model, "euler", 2**30, 640, times=4, crossing="shifted")
    assert (ds.observed.sel(observable="out")[:, 1:] == 1).all() and (ds.solution[:, 1] == ds.solution[:, 4]).all()
    assert ds.observed.sel(observable="exit")[:, -1].mean() == pytest.approx(1, abs=4 * (2 / 3 / 640) ** 0.5)


def test_a_declared_name_wins_over_the_new_words():
    model = rtm.Model(state={"X": 1}, params={"first": 2, "sd": 3}, drift={"X": "first"}, observe={"y": "first*X"})
    assert rtm.solve(model, "euler", 1, 1).observed[0, -1].item() == 6
    ds = rtm.run(model=model, schemes="euler", n=1, paths=1, reference={"n": 4})
    assert rtm.analyse(ds, weak="sd*y").weak_errors.value.item() == 18


def test_the_check_and_a_notebook_show_them(cli):
    shown = cli("check", "integrate_and_fire").out
    assert "events: {spikes: {when: V > 1, then: {V: 0}}}" in shown and "know nothing of walls or events" in shown
    assert "ldots" not in CELL._repr_latex_() and r"\text{stop}" in CELL._repr_latex_()
    assert rtm.Model(NETWORK.to_dict()).to_dict() == NETWORK.to_dict() and "walls: [V[i] > -0.05*i]" in rtm.check(
        NETWORK
    )


def test_the_pilot_is_reset_too():
    """Without its reset this neuron blows up before T, and no explicit reference would be chosen."""
    spike = {"spike": {"when": "V > 3", "then": {"V": -3}}}
    model = rtm.Model(T=6, state={"V": 0}, equations="dV = (V^2 + 1) dt + 0.2 dw", events=spike)
    ds = rtm.run(model=model, schemes="euler", n=64, paths=8, reference={"n": 4096})
    assert ds.attrs["settings"]["reference"]["scheme"] == "randomized_clipped_milstein"
    assert not {"untamed", "outside_theorem"} & {each.code for each in rtm.analyse(ds).warnings}


@pytest.mark.parametrize(
    ("more", "said"),
    [
        ("events: {s: {when: V + 1, then: stop}}", ["events.s.when:", "compares nothing", "V > 1"]),
        ("events: {s: {when: V > 1, then: {U: 0}}}", ["events.s.then:", "unknown state 'U'", "choose from V, R"]),
        ("events: {s: {when: V > 1, then: halt}}", ["events.s.then:", "write stop"]),
        ("events: {s: {when: V > 1}}", ["events.s:", "'then' is missing"]),
        ("events: {s: {if: V > 1, then: stop}}", ["events.s:", "unknown key 'if'"]),
        ("events: {when: V > 1, then: stop}", ["events:", "give each event a name"]),
        ("events: {V: {when: V > 1, then: stop}}", ["both a state and an event", "rename"]),
        ("events: {s: {when: V > 1, then: {V: 'normal(0, 1)'}}}", ["events.s.then.V:", "normal"]),
        ("observe: {f: first(V)}", ["observe.f:", "a number is used as a condition"]),
        ("observe: {f: largest(V, 1)}", ["observe.f:", "one argument"]),
        ("observe: {f: V > 1}", ["observe.f:", "where(condition, 1, 0)"]),
        ("observe: {f: g, g: largest(f)}", ["observe:", "circular"]),
        ("observe: {f: largest(w)}", ["observe.f:", "'w' cannot be used here"]),
        ("observe: {f: integral(V)/t}", ["observe:", "f is not a finite number at t = 0", "divide by T"]),
        ("walls: [V^2 < 4]", ["walls:", "not linear", "flat walls"]),
        ("walls: [abs(V) < 4]", ["walls:", "not linear"]),
        ("walls: [V*R < 4]", ["walls:", "not linear"]),
        ("walls: [V]", ["walls:", "compares nothing"]),
        ("walls: [t < 4]", ["walls:", "holds no state"]),
        ("walls: [V > 0.5]", ["start values break 'V > 0.5'", "correct 'state' or 'walls'"]),
        ("observe: {f: largest(V)}\ndefine: {push: f}", ["drift.R:", "an observable", "make it a state"]),
        ("define: {push: integral(V)}", ["define.push:", "under the model's 'observe'"]),
        ("reset: {V: 0}", ["reset:", "under 'events'", "then: {V: 0}"]),
        ("boundary: {V: reflect}", ["boundary:", "under 'walls'", "then: stop"]),
    ],
)
def test_bad_input_names_the_file_the_key_and_the_mend(cli, more, said):
    push = "push" if "push" in more else "1"
    Path("cell.yaml").write_text(f"state: {{V: 0, R: 1}}\nequations: [dV = dw, dR = {push} dt]\n{more}\n")
    status, _, error = cli("run", "model=cell.yaml", "out=s.zarr")
    assert status == 2 and all(each in error for each in ["cell", *said]), error
    assert not Path("s.zarr").exists()


def test_other_refusals(cli):
    assert "knows nothing of 'observe'" in cli("run", "model=gbm", "model.observe.f=X", "reference=exact").err
    assert "grid or shifted" in cli("run", "model=barrier_option", "crossing=bridge").err
    for change, said in [
        ({"walls": "V[i] > V1"}, "ties each element"),
        ({"events": {"spike[i]": {"then": {"A": 0}}}}, "each element fires by itself"),
        ({"observe": {"pair": "sum(j, largest(V[i] - V[j]))"}}, "each pair of elements"),
    ]:
        with pytest.raises(ValueError, match=said):
            rtm.Model(NETWORK, **change)
