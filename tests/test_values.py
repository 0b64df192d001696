"""The public API takes values in any ordinary form: the result is the same, or `InputError`."""

import copy
import inspect
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import planner
import sim
from planner import InputError, Link, Network, NodeLimit, PlanOptions, Session


class Forms:
    """Gives each value in the form that `pick` takes from a list; the first is the plain one."""

    def __init__(self, pick, nodes):
        self.pick, self.nodes = pick, nodes

    def whole(self, n):
        return self.pick([n, np.int64(n), np.uint16(n), np.array(n), float(n), str(n)])

    def number(self, x, text=None):
        exact = [np.float32(x)] * (float(np.float32(x)) == x) + [int(x)] * (x == int(x))
        return self.pick([x, np.float64(x), np.array(x), Fraction(x), text or str(x), *exact])

    def rate(self, mbps):
        return self.number(mbps * 1e6, f"{mbps} Mbps")

    def time(self, ms):
        return self.number(ms / 1000, f"{ms} ms")

    def text(self, text):
        return self.pick([text, np.str_(text)])

    def path(self, name):
        return self.pick([name, Path(name), np.str_(name)])

    def node(self, index):
        node = self.nodes[index]
        in_numpy = tuple(np.array(node)) if isinstance(node, tuple) else np.array(node)[()]
        return self.pick([str(node), node, in_numpy])

    def several(self, *indices):
        listed = [self.node(index) for index in indices]
        array = np.array([self.nodes[index] for index in indices])
        return self.pick([listed, tuple(listed), iter(listed), array])


def use_everything(v):
    """From links to a report, by way of saved files."""
    ends = [(0, 1), (0, 2), (0, 3), (1, 2), (2, 3)]  # in the order that networkx keeps
    links = [
        Link(v.node(a), v.node(b), v.rate(1 + a), v.time(2), v.number(0.0), v.whole(500))
        for a, b in ends
    ]
    limits = {v.node(0): NodeLimit(v.rate(4))}
    network = Network(v.pick([links, tuple(links), np.array(links)]), node_limits=limits)
    planner.write_network(network, v.path("network.graphml"))
    network = v.pick([network, network.to_networkx()])
    session = Session(v.node(0), v.several(1, 3), v.text("s"), v.number(2.0), rate=v.rate(2))
    options = PlanOptions(
        method=v.text("lif"), field=v.whole(4), efficiency=v.number(0.75, "75%"), seed=v.whole(3)
    )
    plan = planner.make_plan(network, v.pick([session, [session], np.array([session])]), options)
    plan.save(v.path("plan.json"))
    how = sim.SimulationOptions(duration=v.time(1500), load=v.number(0.5), replan_delay=v.time(0))
    sim.simulate(planner.load_plan(v.path("plan.json")), how).save(v.path("result.json"))
    result = sim.load_result(v.path("result.json"))
    sim.write_report(replace(result, timing=dict.fromkeys(result.timing, 0)), v.path("report.html"))

    generated = planner.generate_network(v.text("waxman"), nodes=v.whole(8), seed=v.whole(2))
    overrides = {"seed": v.whole(2), "simulation.load": v.number(0.5)}
    # A scenario's mapping has a file's shape, so a tuple in it is a list and never a name.
    listed = {
        "source": v.pick([0, "0", np.int64(0)]),
        "receivers": v.pick([[1, 2], ("1", 2), np.arange(1, 3)]),
    }
    inline = {"links": v.pick([list, np.array])([[a, b, 3] for a, b in ends])}
    return (
        result.rows(),
        result.scenario,
        result.plans[0].sessions,
        plan.session(v.text("s")).code.transfer_matrix(v.node(1), v.whole(0)).tolist(),
        Path("network.graphml").read_text(),
        Path("report.html").read_text().splitlines(),
        planner.draw_sessions(generated, v.whole(2), v.whole(3), seed=v.whole(1)),
        sim.load_scenario({"network": inline, "sessions": [listed]}, overrides),
    )


@settings(max_examples=15, phases=[Phase.generate])
@given(
    st.sampled_from([list("abcd"), [0, 1, 2, 3], [(0, 0), (0, 1), (1, 1), (1, 0)]]),
    st.randoms(use_true_random=True),
)
def test_every_form_of_a_value_gives_the_same_result(tmp_path, monkeypatch, nodes, random):
    monkeypatch.chdir(tmp_path)
    plain = use_everything(Forms(lambda forms: forms[0], nodes))
    for got, expected in zip(use_everything(Forms(random.choice, nodes)), plain, strict=True):
        assert got == expected


ODD = [None, "x", np.int64(2), np.float32(0.5), -1, float("nan"), (0, 1), np.arange(3), object()]
# Values that the stages hand on, and which users only read.
MADE_BY_US = {
    "Code",
    "Comparison",
    "InputError",
    "Plan",
    "SessionPlan",
    "Streams",
    "Term",
    "Result",
}
MADE_BY_US |= {"Node", "Packet"}


@pytest.fixture(scope="module")
def good(tmp_path_factory):
    """Arguments that work, for each public name."""
    folder = tmp_path_factory.mktemp("good")
    network, session = Network([Link(0, 1, 1e5), Link(1, 2, 1e5)]), Session(0, 2)
    result = sim.simulate(plan := planner.make_plan(network, session))
    plan.save(folder / "plan.json")
    result.save(folder / "result.json")
    planner.write_network(network, folder / "network.graphml")
    study = sim.Study("one", "", lambda quick: [{}], dict)
    return {
        "Decoder": [planner.Field(8), 4],
        "Field": [8],
        "GilbertElliott": [],
        "Handlers": [],
        "Link": [0, 1, 1e6],
        "Network": [network.links],
        "NodeLimit": [],
        "PlanOptions": [],
        "Scenario": ["name", sim.Scenario.of_plan(plan).phases],
        "Session": [0, 1],
        "SimulationOptions": [],
        "Study": ["one", "", study.cases, dict],
        "draw_sessions": [network, 1, 2],
        "from_networkx": [nx.Graph([(0, 1, {"capacity": 1})])],
        "from_topohub": ["topozoo/Abilene"],
        "generate_network": ["ring"],
        "load_plan": [folder / "plan.json"],
        "load_result": [folder / "result.json"],
        "load_scenario": ["triangle"],
        "plot_plan": [plan, "plan.svg"],
        "read_network": [folder / "network.graphml"],
        "run_study": [study, folder / "study"],
        "write_network": [network, "network.graphml"],
        "write_report": [result, "report.html"],
        **dict.fromkeys(["compare", "find_rates", "make_plan"], (network, session)),
        "cut_bound": [network, [session]],
        **dict.fromkeys(["assign_codes", "find_flows", "round_streams"], (plan,)),
        **dict.fromkeys(["find_limit", "simulate"], (plan,)),
    }


KEYWORDS = {
    "generate_network": {"nodes": 4},
    "from_topohub": {"capacity": 1e6},
    "from_networkx": {"delay": 0.0, "capacity": 1e6, "loss": 0.0},
    "read_network": {"delay": 0.0, "capacity": 1e6, "duplex": "half"},
    "run_study": {"jobs": 1},
}


@pytest.mark.filterwarnings("ignore:.*take turns")
@pytest.mark.parametrize("name", sorted({*planner.__all__, *sim.__all__} - MADE_BY_US))
def test_an_odd_argument_is_taken_or_is_an_input_error(good, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    function = getattr(planner if name in planner.__all__ else sim, name)
    parameters = inspect.signature(function).parameters
    given = dict(zip(parameters, good[name], strict=False)) | KEYWORDS.get(name, {})
    function(**given)
    named = [key for key, each in parameters.items() if each.kind != each.VAR_KEYWORD]
    raw = {}
    for key in {*named, *given} - {"scheduler"}:  # text there is an address to connect to
        for value in ODD:
            try:
                function(**given | {key: copy.copy(value)})
            except InputError:
                pass
            except Exception as error:
                raw.setdefault(key, f"{value!r}: {error!r}"[:100])
    assert not raw
