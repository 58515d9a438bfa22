"""A program written against a release gets that release's answers, bit for bit."""

import json
import shutil
from pathlib import Path

import program
import program_0_2_0
import pytest

from icm_spark import Network, select_seeds

HERE = Path(__file__).parent
RELEASES = {
    "0.1.0": (program.PARTS, HERE / "answers.json"),
    "0.2.0": (program_0_2_0.PARTS, HERE / "answers_0_2_0.json"),
}
CHECKPOINTS = HERE.parent / "stored/v1/checkpoints-0.2.0"
RUNS = json.loads((CHECKPOINTS / "runs.json").read_text())


def within(found, released):
    """What was found, less the keys that later releases have added."""
    if isinstance(found, dict) and isinstance(released, dict):
        return {key: within(found[key], released[key]) for key in found if key in released}
    if isinstance(found, list) and isinstance(released, list) and len(found) == len(released):
        return list(map(within, found, released))
    return found


@pytest.mark.parametrize(
    ("release", "part"), [(name, part) for name, (parts, _) in RELEASES.items() for part in parts]
)
def test_the_released_answers_stand(spark, tmp_path, release, part):
    parts, file = RELEASES[release]
    answers = json.loads(file.read_text(encoding="utf-8"))[part]
    found = json.loads(json.dumps(parts[part](spark, tmp_path)))
    assert within(found, answers) == answers


@pytest.mark.parametrize("name", RUNS)
def test_the_released_checkpoints_resume(spark, tmp_path, caplog, name):
    shutil.copytree(CHECKPOINTS / name, tmp_path / name)
    with Network.load(HERE.parent / "stored/v2/network", spark) as network:
        caplog.set_level("INFO", "icm_spark")
        result = select_seeds(network, checkpoint=tmp_path / name, **RUNS[name]["options"])
    assert "Resuming after 3 seeds" in caplog.text
    assert result.summary()["seeds"] == RUNS[name]["seeds"]
