import numpy as np
import pytest

import sim
from tests.support import reference


@pytest.fixture
def transfer(tmp_path):
    def send(scenario, size):
        data = np.random.default_rng(size).bytes(size)
        (tmp_path / "file").write_bytes(data)
        result = sim.simulate(scenario, send=tmp_path / "file", received=tmp_path / "out")
        return result, {
            path.name: path.read_bytes() == data for path in (tmp_path / "out").iterdir()
        }

    return send


@pytest.mark.parametrize(
    ("name", "size", "overrides"),
    [
        ("butterfly", 2_500_001, {}),
        ("butterfly", 1, {}),
        ("butterfly", 0, {}),
        ("butterfly", 3000, {"simulation__packet_size": 1}),
        ("strength-gap", 3000, {"simulation__packet_size": 521}),
        ("butterfly", 3000, {"simulation__packet_size": 521, "coding__field": 16}),
        ("butterfly", 3000, {"simulation__packet_size": 1, "coding__field": 11}),
        ("butterfly", 900_000, {"simulation__duration": 1}),
        ("knot-far", 2_500_001, {}),
        ("group-mesh", 100_000, {}),
        (
            "knot",
            300_000,
            {
                "coding__method": "rlnc",
                "coding__generation": 16,
                "network__defaults__loss": 0.05,
                "simulation__duration": 1,
            },
        ),
    ],
)
def test_a_file_arrives_identical_at_every_receiver(transfer, name, size, overrides):
    scenario = reference(name, **overrides)
    result, copies = transfer(scenario, size)
    assert copies == dict.fromkeys(scenario.sessions[0].receivers, True)
    assert result.verdict != "fail"


def test_no_copy_is_written_where_bytes_were_lost(transfer):
    result, copies = transfer(reference("butterfly", network__defaults__loss=0.05), 200_000)
    assert (result.verdict, copies) == ("fail", {})
    assert "did not arrive whole" in result.reasons[-1]


def test_a_name_cannot_lead_out_of_the_folder(transfer, tmp_path):
    names = ["../escape", "/absolute", "..", "a/b", "a%2Fb", "x" * 400, "Zürich 1", "NUL"]
    scenario = sim.load_scenario(
        {
            "network": {"links": [["s", name, 1] for name in names]},
            "sessions": [{"source": "s", "receivers": names}],
        }
    )
    _, copies = transfer(scenario, 10)
    assert list(copies.values()) == [True] * len(names)
    assert "Zürich 1" in copies
    assert sorted(path.name for path in tmp_path.iterdir()) == ["file", "out"]
