"""Catalog tables and outputs under a plain spark-submit, and on hosts that share no disk."""

import shutil

import pyarrow.parquet as pq
import pytest
from processes import ROOT, SETTINGS, SPARK_HOME, Process, conf_folder
from workload import FLAGS, K

pytestmark = pytest.mark.deployment


@pytest.mark.clusters
def test_a_table_outlives_the_run_and_is_replaced_only_on_request(edges, expected, tmp_path):
    site = conf_folder(tmp_path / "conf", SETTINGS | {"spark.master": "local[2]"})

    def submit(*more):
        job = [ROOT / "jobs/select_seeds.py", "--edges", edges, *FLAGS, "--output-table", "seeds"]
        return Process(
            [SPARK_HOME / "bin/spark-submit", *job, *more], tmp_path, SPARK_CONF_DIR=site
        )

    def stored():
        return pq.read_table(tmp_path / "spark-warehouse/seeds").sort_by("rank")["node"].to_pylist()

    submit("-k", 1).succeed()
    assert stored() == expected.seeds[:1]
    again = submit()
    assert again.wait() == 2 and "already exists. Add --overwrite" in again.log
    assert "Network:" not in again.log
    submit("-k", K, "--overwrite").succeed()
    assert stored() == expected.seeds


def test_an_output_that_executors_do_not_share_is_refused_at_the_start(
    command, edges, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)  # /proc/self/cwd is another folder in each process
    run = command("select", "--edges", edges, *FLAGS, "--output", "/proc/self/cwd/out")
    assert run.status == 2 and "is not shared" in run.err and "Network:" not in run.err
    assert not (tmp_path / "out").exists()


def test_our_settings_add_to_the_sites(tmp_path):
    site = conf_folder(tmp_path / "conf", {"spark.site.mark": "kept", "spark.executor.cores": 9})
    shutil.copy(ROOT / "conf/cluster/log4j2.properties", site)
    (tmp_path / "job.py").write_text(
        "from pyspark import SparkConf, SparkContext\n"
        "SparkContext._ensure_initialized()\n"
        "print(SparkConf().toDebugString())\n"
        "for name in ('k8s.submit.LoggingPodStatusWatcherImpl', 'yarn.Client', 'Other'):\n"
        "    logs = SparkContext._jvm.org.apache.logging.log4j.LogManager\n"
        "    logs.getLogger('org.apache.spark.deploy.' + name).info('heard ' + name)\n"
    )
    command = [ROOT / "scripts/submit.sh", "--conf", "spark.executor.memory=3g", "job.py"]
    with Process(command, tmp_path, SPARK_CONF_DIR=site) as run:
        lines = set(run.succeed().out.splitlines())
    assert {"spark.site.mark=kept", "spark.executor.cores=4", "spark.executor.memory=3g"} <= lines
    # Airflow needs the lines of these two loggers.
    assert "heard k8s" in run.log and "heard yarn" in run.log and "heard Other" not in run.log
