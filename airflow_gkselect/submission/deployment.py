"""Where a job will run, from the connection, the operator's settings and the site's own."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from airflow_gkselect.submission.launcher import (
    LOCAL_CONNECTION,
    SparkSubmit,
    find_spark_submit,
    temporary_files_in,
    worker_variables,
)
from gkselect.model.errors import RequestError

_DEPLOY_MODE = "spark.submit.deployMode"
_CONF_FOLDERS = ("HADOOP_CONF_DIR", "YARN_CONF_DIR", "SPARK_CONF_DIR")
_PROPERTY = re.compile(r"^[ \t]*([^\s#!=:][^\s=:]*)[ \t]*[=:]?(.*)$", re.MULTILINE)


@dataclass(frozen=True, repr=False)  # A repr would show credentials.
class Deployment:
    master: str
    is_cluster: bool  # The driver runs in the cluster.
    binary: str
    spark_submit: SparkSubmit
    variables: Mapping[str, str]  # The worker's, with the operator's env_vars.
    settings: Mapping[str, str]  # The site's defaults, with the operator's conf.
    identity: Mapping[str, object]  # The flags of spark-submit that say as whom it runs.

    @classmethod
    def resolve(
        cls,
        master: str,
        deploy_mode: str | None,
        binary: str,
        conf: Mapping[str, object],
        env_vars: Mapping[str, object],
        properties_file: str | None,
        identity: Mapping[str, object],
    ) -> Deployment:
        variables = worker_variables(env_vars)
        spark_submit = find_spark_submit(binary, variables)
        conf_folder = _spark_conf_folder(variables, spark_submit)
        defaults = _properties(Path(properties_file or conf_folder / "spark-defaults.conf"))
        asked = deploy_mode or conf.get(_DEPLOY_MODE)
        if asked not in (None, "client", "cluster"):
            raise RequestError(f"The deploy mode must be client or cluster, but is {asked!r}.")
        can_host_driver = not master.startswith(("spark://", "local"))
        if asked == "cluster" and not can_host_driver:
            raise RequestError(f"{master} cannot run a Python job in cluster deploy mode. Use client mode.")
        mode = asked or defaults.get(_DEPLOY_MODE) or variables.get("DEPLOY_MODE")
        settings = defaults | {key: str(value) for key, value in conf.items()}
        return cls(master, can_host_driver and mode == "cluster", binary, spark_submit, variables, settings, identity)

    @property
    def is_yarn(self) -> bool:
        return self.master == "yarn"

    @property
    def is_kubernetes(self) -> bool:
        return self.master.startswith("k8s")

    @property
    def default_file_system(self) -> str | None:
        """What Spark puts before a path without a scheme. None if no configuration that we can see says."""
        names = ("fs.defaultFS", "fs.default.name")
        given = [self.settings.get(f"spark.hadoop.{name}") for name in names]
        folders: list[str | Path] = [_spark_conf_folder(self.variables, self.spark_submit)]
        for folder in [*folders, *filter(None, map(self.variables.get, _CONF_FOLDERS[:2]))]:
            with suppress(OSError, ElementTree.ParseError):
                properties = ElementTree.parse(Path(folder, "core-site.xml")).iter("property")
                given += [one.findtext("value") for one in properties if one.findtext("name", "").strip() in names]
        return next((value.strip() for value in given if value), None)

    def require_hadoop_configuration(self) -> None:
        is_bare = self.spark_submit.is_pips and not {*_CONF_FOLDERS, "SPARK_HOME"} & set(self.variables)
        if self.is_yarn and is_bare:
            raise RequestError(
                "The Spark connection's master is yarn, as Airflow's stock spark_default is, but HADOOP_CONF_DIR is "
                f"not set. Set it or, for local Spark, define the connection as {LOCAL_CONNECTION}."
            )

    def added_variables(self, scratch: Path) -> dict[str, str]:
        """To add to the worker's own. As ``env_vars`` they would reach the cluster too."""
        current = self.variables
        added = temporary_files_in(scratch, current.get("SPARK_SUBMIT_OPTS", "")) | self.spark_submit.variables
        is_local = self.master.startswith("local")
        if is_local:
            added["SPARK_LOCAL_IP"] = current.get("SPARK_LOCAL_IP", "127.0.0.1")
        # Spark hands either variable on to a driver in the cluster, which has no Python at this worker's path.
        if "PYSPARK_PYTHON" not in current and "spark.pyspark.python" not in self.settings and not self.is_cluster:
            if is_local:
                added["PYSPARK_PYTHON"] = sys.executable
            elif self.spark_submit.is_pips and "PYSPARK_DRIVER_PYTHON" not in current:
                added["PYSPARK_DRIVER_PYTHON"] = sys.executable
        return added


def _spark_conf_folder(variables: Mapping[str, str], spark_submit: SparkSubmit) -> Path:
    return Path(variables.get("SPARK_CONF_DIR") or spark_submit.home / "conf")


def _properties(path: Path) -> dict[str, str]:
    """Of a Java properties file."""
    try:
        text = re.sub(r"(?m)^([ \t]*[#!].*)$", "", path.read_text(errors="replace"))
    except OSError:
        return {}
    pairs = _PROPERTY.findall(re.sub(r"\\\n[ \t]*", "", text))
    return {key: re.sub(r"\\(.)", r"\1", value.strip()) for key, value in pairs}
