import base64
import pickle
import re
from html.parser import HTMLParser

import control as ct
import matplotlib.pyplot as plt
import numpy as np
import pytest

import imctools as imt

MARKUP = '<script>alert("$x$")</script>&amp;'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.text = [], {}
        self.feed(source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.text.setdefault(self.tags[-1][0], []).append(data)


@pytest.fixture(scope="module")
def design():
    model = imt.with_delay(imt.fopdt(2, 10, 0), 3)
    model = imt.Plant(model, inputs=[MARKUP], outputs=["<b>y"], name="<i>tank", description=MARKUP)
    controller = imt.tune(model, 1, ms=1.5, uncertainty=imt.Uncertainty(gain=0.15, delay=1 / 3))
    return model, controller, Page(imt.report(model, controller).html)


def test_the_page_is_whole_and_self_contained(design):
    page = design[2]
    wanted = "Summary, Model, Factorization, Controller, Margins, Responses, Review, In Python"
    assert ", ".join(page.text["h2"]) == wanted
    sources = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert len(sources) == 5
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,"))[1:4] == b"PNG"
    assert not plt.get_fignums()


def test_markup_in_names_stays_text(design):
    page = design[2]
    assert not {"script", "b", "i"} & {tag for tag, _ in page.tags}
    assert MARKUP in page.text["td"]
    assert MARKUP in page.text["p"]
    assert page.text["h1"] == ["A controller for <i>tank"]


def test_its_code_gives_the_same_controller(design):
    model, controller, page = design
    names = {"imt": imt, "model": model}
    exec(page.text["pre"][-1], names)
    assert np.array_equal(names["controller"].A, controller.A)


def test_its_code_keeps_every_keyword_of_the_tuning():
    model = imt.fopdt(2, 10, 3)
    ranges = {"y[0]": (40, 50), "u[0]": 100}
    others = [imt.fopdt(2.3, 9, 3.4), imt.sopdt(1.8, 10, 1, 2.5)]
    errors = imt.Uncertainty(gain=0.1, models=others)
    controller = imt.tune(model, 1, uncertainty=errors, setpoint_time=20, scale=ranges)
    text, names = imt.report(model, controller).text(), {"model": model}
    exec(text[text.index("import control") :], names)
    again = names["controller"].iosystem()
    assert again(np.exp(0.1j)) == pytest.approx(controller.iosystem()(np.exp(0.1j)), rel=1e-4)


@pytest.mark.parametrize(
    ("gain", "action"), [(2, "reverse: valve falls"), (-2, "direct: valve rises")]
)
def test_the_summary_gives_settings_and_figures_in_plain_words(gain, action):
    facts = {"time_unit": "min", "units": {"valve": "%", "level": "m"}}
    model = imt.Plant(imt.fopdt(gain, 10, 3), inputs=["valve"], outputs=["level"], **facts)
    written = imt.report(model, imt.simc(model).discrete(0.01))
    summary = written.text(80, full=False)
    assert len(summary.splitlines()) <= 20
    # SIMC gives the loop exp(-3 s) / (6 s): 4 % of overshoot, and a gain margin of pi.
    for words in ("Verdict: use ", "gain 0.8333 % per m", "integral time 10 min", action):
        assert words in " ".join(summary.split())
    assert re.search(r"Overshoot +4 %", summary)
    assert re.search(r"gain is 3\.1\d times", summary)
    assert re.search(r"\d{4}-\d\d-\d\d, imctools \d", summary)
    assert not re.search(r"<\w|Uncertainty\(|array\(|Factorization|truncation", written.text())


def test_a_report_can_be_pickled():
    written = imt.report(ct.tf(0.5, [1, -0.5], 1), imt.PID(0.3, 2).discrete(1))
    twin = pickle.loads(pickle.dumps(written))
    assert (twin.text(), twin.html) == (written.text(), written.html)


def test_an_unstable_loop_is_reported_as_such(design):
    model, controller, _ = design
    text = imt.report(5 * model, controller).text()
    assert "Verdict: do not use" in text
    assert "the loop is unstable" in text
    assert "Margins" not in text


def test_a_continuous_controller_is_refused_with_a_way_out(design):
    with pytest.raises(ValueError, match="discrete"):
        imt.report(design[0], imt.PID(1, 5))


def test_the_unit_steps_of_a_cascade_ignore_limits_in_engineering_units():
    inner = imt.fopdt(2, 4, 1)
    plant = imt.combine([[imt.fopdt(1, 30, 4) * inner], [inner]])
    parts = imt.PID(1, 30).discrete(2), imt.PID(0.5, 4).discrete(1)
    bounded = imt.cascade(*parts, outer_limits=imt.Limits(u_min=500, u_max=2000))
    figures = imt.compare(plant, {"free": imt.cascade(*parts), "bounded": bounded}).figures
    assert figures["bounded"] == figures["free"]
    assert "at least 500, at most 2000" in imt.report(plant, bounded).text()


def test_the_summary_says_when_the_set_points_cannot_all_be_held():
    tall = imt.fopdt([[1], [2]], [[10], [8]], [[2], [2]])
    text = imt.report(tall, imt.imc(tall, 1, filter_time=8)).text(200, full=False)
    assert "Verdict: use\n" in text
    assert "1 input(s) cannot hold 2 outputs" in text


@pytest.mark.parametrize("design", [imt.imc, imt.mpc])
def test_the_summary_names_each_measured_disturbance_once(design):
    model = imt.fopdt(2, 10, 3)
    controller = design(model, 2, disturbance_model=imt.fopdt(1, 8, 5, inputs="feed"))
    text = imt.report(model, controller).text(full=False)
    assert text.count("from feed") == 1
    assert ("hold while no limit" in text) == (design is imt.mpc)


@pytest.mark.parametrize("judge", [imt.review, imt.report])
def test_a_run_of_a_linear_controller_is_refused_with_a_way_out(judge):
    with pytest.raises(TypeError, match="controller that it was started from"):
        judge(imt.fopdt(2, 10, 3), imt.PID(1, 10).discrete(1).start())
