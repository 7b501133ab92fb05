import itertools
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from support import compiled_latex, needs, pdf_text, small

import rtm
from rtm.report.figures.canvas import level_labels
from rtm.report.figures.convergence import fitted_timings
from rtm.report.latex import as_latex, escaped
from rtm.report.tables import ReportTable
from rtm.scheme.definition import shipped_names
from rtm.scheme.titles import TITLES

TEXT = r"_$x^$ 50% \bad{ <i>"


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    settings = {"schemes": ["euler", "milstein"], "n": "8..64", "paths": 30, "model.params.b": [0.1, 1.5]}
    return small(tmp_path_factory.mktemp("swept"), **settings, **{"reference.scheme": "exact"})


def texts(figure):
    figure.draw_without_rendering()
    ticks = {tick for panel in figure.axes for axis in (panel.xaxis, panel.yaxis) for tick in axis.get_major_ticks()}
    idle = {label for tick in ticks for label in (tick.label1, tick.label2)}
    shown = [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]
    return [text for text in shown if text not in idle], [text for text in shown if text in idle]


def legend(figure):
    return {
        text.get_text().replace("\xa0", " "): line
        for text, line in zip(figure.legends[0].texts, figure.legends[0].legend_handles)
    }


@pytest.mark.parametrize("what", ["convergence", "work-precision", "rate", "time", "moments", "paths"])
def test_in_a_column_the_type_is_8_pt_and_nothing_is_cut_off(swept, what):
    figure = rtm.plot(swept, what, width="8.382cm", labels={"euler": "A rather long name for Euler's scheme, " * 2})
    words, ticks = texts(figure)
    assert figure.get_figwidth() == pytest.approx(3.3) and min(text.get_size() for text in words + ticks) == 8
    for text in words:
        box = text.get_window_extent()
        assert figure.bbox.padded(1).contains(box.x0, box.y0) and figure.bbox.padded(1).contains(box.x1, box.y1), text
    assert not any(figure.legends[0].get_window_extent().overlaps(panel.get_tightbbox()) for panel in figure.axes)
    if what != "paths":
        assert len({(panel.get_xlim(), panel.get_ylim()) for panel in figure.axes}) == 1


def test_error_bars_fit_and_the_legend_gives_the_measured_rate(swept):
    errors, rates = rtm.errors(swept), rtm.rates(swept)
    figure = rtm.plot(swept, axis="h")
    low, high = figure.axes[0].get_ylim()
    assert low < errors.low.min() and errors.high.max() < high
    assert np.allclose(figure.axes[0].lines[0].get_xdata(), 1 / swept.n)
    for panel, b in zip(figure.axes, (0.1, 1.5)):
        assert [text.get_text()[:4] for text in panel.get_legend().texts] == [
            f"{r:.2f}" for r in rates.rate.sel(b=b).values
        ]
    rate = float(rates.rate.sel(b=0.1, scheme="euler"))
    assert any(name.startswith(f"Euler–Maruyama: slope {rate:.2f}") for name in legend(rtm.plot(swept.sel(b=0.1))))


def test_a_scheme_looks_the_same_in_every_study(swept):
    def looks(ds):
        line = legend(rtm.plot(ds, "work-precision", labels={"milstein": "M"}))
        return next((each.get_color(), each.get_marker()) for name, each in line.items() if name.rstrip(" †") == "M")

    assert looks(swept) == looks(swept.sel(scheme=["milstein"])) and set(TITLES) == set(shipped_names())


def test_a_style_and_the_users_own_axes(swept):
    before = dict(matplotlib.rcParams.find_all("font|axes"))
    figure = rtm.plot(swept, style=["ggplot", {"font.size": 11}], title="", xlabel="N", ylabel="e")
    assert figure.axes[0].get_facecolor() != (1, 1, 1, 1) and figure.legends[0].texts[0].get_size() == 11
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("N", "e")
    mine = Figure()
    left, right = mine.subplots(1, 2)
    assert rtm.plot(swept.sel(b=0.1), ax=left, title=TEXT) is mine and left.get_legend() and not right.lines
    mine.savefig("mine.png")
    assert left.get_title() == TEXT and dict(matplotlib.rcParams.find_all("font|axes")) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"what": "convergance"}, "did you mean 'convergence'"),
        ({"widht": 3}, "did you mean 'width'"),
        ({"width": "wide"}, "8.4cm"),
        ({"style": "gglot"}, "did you mean 'ggplot'"),
        ({"labels": {"eulr": "E"}}, "did you mean 'euler'"),
        ({"ax": Figure().subplots()}, "has 2 panel"),
        ({"p": [2, 4]}, "one p"),
    ],
)
def test_bad_options(swept, options, cause):
    with pytest.raises(ValueError, match=cause):
        rtm.plot(swept, **options)


def test_timings_that_zigzag_are_steadied_and_said_to_be(swept):
    n = np.array([8, 16, 32, 64])
    assert fitted_timings(n, 1.0 + n) is None
    for seconds in itertools.permutations([1.0, 2, 3, 9]):
        assert (np.diff(seconds if (fit := fitted_timings(n, np.array(seconds))) is None else fit) > 0).all()
    noisy = swept.assign(solution_seconds=swept.solution_seconds * 0 + 1e-6 * (swept.n + 40 * (swept.n == 16)))
    figure = rtm.plot(noisy, "work-precision")
    assert (np.diff(figure.axes[0].lines[0].get_xdata()) > 0).all() and any("noisy" in name for name in legend(figure))


@needs("pdflatex")
@needs("pdftotext")
@pytest.mark.slow
def test_a_two_column_article_takes_them_as_they_come_and_labels_stay_text(swept, cli):
    store, usetex = swept.encoding["source"], Path("tex.mplstyle")
    usetex.write_text("text.usetex: True\nfont.family: serif")
    assert cli("report", store, "--out", "page", "--weak", "X^2").status == 0
    options = "--width", "3.15", "--title", TEXT, "--label", f"euler={TEXT}", "--style", usetex
    assert cli("report", store, "--out", "column", *options).status == 0
    body = r"\begin{figure}\centering\includegraphics{column/convergence.pdf}\end{figure}"
    body += r"\begin{figure*}\centering\includegraphics{page/convergence.pdf}\end{figure*}"
    body += "".join(rf"\input{{{file}}}" for file in ("column/rates", "page/errors", "page/rates", "page/weak"))
    compiled_latex(body := body + r"See ReportTable~\ref{tab:gbm-rates}.")
    log = compiled_latex(body)
    assert "Overfull" not in log and "Warning" not in log
    assert pdf_text("column/convergence.pdf").count(TEXT) == 2 and "50%" in pdf_text("a.pdf")


def test_latex_typesets_numbers_and_symbols():
    rows = [["euler", "0.5", "1.090e-02", "[1.089e-02, 1.091e-02]", "inf", "1.099*", "256..512"]]
    text = as_latex(ReportTable("t", ["scheme", "beta", *"abcd", "n used"], rows), "m", "l", {"euler": "EM"}, ["beta"])
    assert r"Scheme & $\beta$ &" in text and r"\label{tab:l}" in text
    numbers = r"$1.090{\times}10^{-2}$ & $[1.089, 1.091]{\times}10^{-2}$ & $\infty$ & $1.099^{*}$ & $256\mbox{--}512$"
    assert rf"EM & $0.5$ & {numbers} \\" in text


@needs("pdflatex")
def test_latex_sets_the_signs_of_ordinary_text():
    text = escaped("L² and x₁ at 25 °C, 0.25 µs ± 5%, ½, Erdős, Łukasz’s, Itô")
    assert "U+" not in text and "U+4E2D" in escaped("中")
    compiled_latex(text)


def test_a_selection_of_states_or_times_is_named():
    part = small(model="fitzhugh_nagumo").sel(state=["V"], time=slice(0, 0.5))
    result, said = rtm.analyse(part, kind="final"), ", in V, for 3 times from 0 to 0.5"
    assert f"(at the final time){said}" in repr(result)
    assert rtm.plot(result).axes[0].get_ylabel().replace("\n", " ").endswith(said)


def test_step_sizes_are_labelled_in_full_and_in_one_notation():
    assert level_labels(np.array([1.25e-8, 2.5e-8])) == ["1.25·10⁻⁸", "2.5·10⁻⁸"]
    assert level_labels(np.array([0.05, 0.0625])) == ["0.05", "0.0625"] and level_labels(np.array([8])) == ["2³"]


def test_a_second_study_in_the_same_axes_keeps_the_first_in_view(swept):
    panel = Figure().subplots()
    for scheme, b in ("euler", 1.5), ("milstein", 0.1):
        rtm.plot(swept.sel(scheme=[scheme], b=b), ax=panel)
    assert panel.get_ylim()[1] > rtm.errors(swept).error.sel(scheme="euler").max()
    assert {"Euler–Maruyama", "Milstein"} <= {text.get_text().split(":")[0] for text in panel.get_legend().texts}
