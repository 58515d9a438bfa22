"""The package works where pip puts it, with the install and the home folder read-only."""

import contextlib
import json
import sys

import pytest
from processes import OBEY_PERMISSIONS, ROOT, SETTINGS, Process, conf_folder, make_read_only
from workload import RIS_FLAGS, answer

pytestmark = pytest.mark.deployment


@pytest.mark.clusters
def test_a_wheel_and_a_git_install_run_outside_the_checkout(
    dist, bare_python, read_only_home, edges, expected, tmp_path
):
    sources = {"wheel": next(dist.glob("*.whl")), "git": f"git+{ROOT.as_uri()}"}
    conf = conf_folder(tmp_path / "conf", SETTINGS)
    with contextlib.ExitStack() as stack:
        runs = {}
        for name, source in sources.items():
            target = tmp_path / f"{name}-install"
            pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, source]
            stack.enter_context(Process(pip, tmp_path / f"{name}-pip")).succeed()
            make_read_only(target)
            select = [bare_python, target / "bin/icm-spark", "select", "--edges", edges, *RIS_FLAGS]
            run = Process(
                [*OBEY_PERMISSIONS, *select, "--master", "local[1]", "--json"],
                tmp_path / name,
                HOME=read_only_home,
                NUMBA_OPT=0,
                PYTHONPATH=target,
                PYSPARK_PYTHON=bare_python,
                SPARK_CONF_DIR=conf,
            )
            runs[name] = stack.enter_context(run)
        for name, run in runs.items():
            assert answer(json.loads(run.succeed().out)) == expected.ris, name
    assert not list(tmp_path.rglob("*.nbi"))
