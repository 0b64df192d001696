import json

import jsonschema
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import sim
from planner import InputError
from sim.scenario.examples import examples
from sim.scenario.resolved import to_yaml
from sim.scenario.schema import json_schema
from tests.support import REFERENCE, ROOT, reference

TEXT = """\
network:
  links:
    - [S, A, 10]
    - {from: A, to: Zürich, capacity: 2.5 Gbps, delay: 5 ms, queue: 20}
    - [S, B, 1]
sessions:
  - {name: video, source: S, receivers: [A, Zürich]}
simulation: {duration: 10 s}
events:
  - {at: 2 s, join: B}
  - {at: 4 s, leave: B}
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8", overrides=None):
        (tmp_path / "s.yaml").write_bytes(
            text if isinstance(text, bytes) else text.encode(encoding)
        )
        return sim.load_scenario(tmp_path / "s.yaml", overrides)

    return from_text


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends_make_no_difference(load, encoding, ending):
    assert load(TEXT.replace("\n", ending), encoding) == load(TEXT)


def test_json_is_read_too(load):
    text = TEXT.replace("Zürich", "Z🙂")
    assert load(json.dumps(yaml.safe_load(text), indent="\t")) == load(text)


def test_names_are_text_exactly_as_typed(load):
    scenario = load(
        "network: {links: [[NO, on, 1], [on, 007, 1], [007, 7, 1], [null, 7, 1]]}\n"
        "sessions: [{source: null, receivers: all}]"
    )
    assert scenario.sessions[0].members == ("null", "NO", "on", "007", "7")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "capacity: 2.5",
            "capacty: 2.5",
            r"line 4 .*'capacty' is not a known key. Did you mean 'capacity'",
        ),
        ("simulation: {duration: 10 s}", "duration: 10 s", "line 8 .*belongs under 'simulation'"),
        (
            "[S, A, 10]",
            "[S, A, -10]",
            r"line 3 \(network.links\[0\]\): capacity: '-10' is negative",
        ),
        ("[S, A, 10]", "[S, A, .nan]", "line 3 .*'.nan' is not a rate"),
        ("[S, A, 10]", "[S, A, 1,000]", "line 3 .*no comma in the number"),
        ("[S, A, 10]", "[S, A]", "1 link has no capacity: S – A"),
        ("[S, A, 10]", "[S, A, 0]", "line 7 .*'A', 'Zürich' are unreachable"),
        ("[A, Zürich]", "[A, Zurich]", "line 7 .*'Zurich' is not a node.*Did you mean 'Zürich'"),
        ("[A, Zürich]", "[A, S]", "line 7 .*only source"),
        ("source: S", "source: S, shares: {S: x}", "line 7 .*'x' is not a number"),
        ("  links:", "  positions: {S: [1]}\n  links:", "line 2 .*exactly two entries"),
        ("source: S, ", "", "line 7 .*`source`"),
        ("join: B", "join: X", "line 10 .*'X' is not a node"),
        ("leave: B", "join: B", "line 11 .*already a member"),
        ("join: B", "leave: B", "line 10 .*not a member"),
        ("at: 4 s", "at: 40 s", "line 11 .*past the end"),
        ("at: 4 s, ", "", "line 11 .*'at' is missing"),
        ("leave: B", "link_down: [A, B]", "line 11 .*no link leads"),
        ("leave: B", "link_up: [S, B]", "line 11 .*already up"),
        ("leave: B", "stop: vidoe", "line 11 .*Did you mean 'video'"),
        ("leave: B", "leave: B, capacity: 4", "line 11 .*does not go with"),
        ("events:", "coding: {method: rnlc}\nevents:", "line 9 .*Did you mean 'rlnc'"),
        ("events:", "coding: {field: 17}\nevents:", "line 9 .*from 1 to 16, not 17"),
        ("events:", "version: 2\nevents:", "line 9 .*Upgrade"),
        ("events:", "sessions: []\nevents:", "line 9: the key 'sessions' is given twice"),
        ("  links:", "\tlinks:", "line 2: .*not tabs"),
        ("  links:", "  file: x.gml\n  links:", "line 1 .*exactly one of"),
        ("10 s", "!!python/object/apply:os.getcwd []", "line 8: the tag .* is not allowed"),
        (TEXT, "# nothing\n", "the file is empty"),
        (TEXT, "a: " + "[" * 5000, "nest"),
        (
            TEXT,
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60)),
            "aliases expand",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_an_error_names_the_file_the_line_and_the_cause(load, old, new, message):
    with pytest.raises(InputError, match=f"s.yaml.*{message}"):
        load(TEXT.replace(old, new))


def test_overrides_go_by_path_number_or_name(load):
    overrides = {"coding.field": 16, "sessions.video.weight": 2, "network.links[0].2": "1G"}
    scenario = load(TEXT, overrides=overrides)
    assert (scenario.planning.field, scenario.sessions[0].weight) == (16, 2)
    assert scenario.network.links[0].capacity == 1e9
    with pytest.raises(InputError, match=r"--set coding.feild: .*Did you mean 'field'"):
        load(TEXT, overrides={"coding.feild": 16})


def test_anchors_and_merges_work(load):
    text = TEXT.replace("- {from", "- &slow {from").replace("[S, B, 1]", "{<<: *slow, to: B}")
    assert load(text).network.links[2].delay == 0.005


@settings(max_examples=400)
@given(
    st.integers(0, len(TEXT)),
    st.sampled_from([0, 1, 3, 12, 999]),
    st.binary(max_size=3) | st.sampled_from([b"[", b"{}", b"[]", b":", b"*a", b"-", b"\n", b"? "]),
)
def test_a_garbled_scenario_gives_a_scenario_or_a_clear_error(load, start, length, junk):
    try:
        scenario = load(TEXT.encode()[:start] + junk + TEXT.encode()[start + length :])
    except InputError as error:
        assert "s.yaml" in str(error)
    else:
        assert scenario.network.links


@pytest.mark.parametrize("name", examples())
def test_every_example_passes_and_its_resolved_scenario_gives_the_same_run(load, name):
    result = sim.simulate(sim.load_scenario(name, {"coding.generation": 8}))
    again = sim.simulate(load(to_yaml(result.scenario)))
    assert result.verdict == "pass"
    assert (again.phases, again.series) == (result.phases, result.series)


def test_a_resolved_scenario_keeps_awkward_names(load):
    result = sim.simulate(reference("country-codes"))
    assert load(to_yaml(result.scenario)).network == result.plans[0].network


def test_the_published_schema_is_current_and_accepts_every_scenario():
    schema = json.loads((ROOT / "docs" / "scenario.schema.json").read_text())
    assert schema == json_schema()
    for path in [*examples().values(), *REFERENCE.glob("*.yaml")]:
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(TEXT.replace("capacity", "capacty")), schema)
