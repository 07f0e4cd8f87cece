"""One submission of the job: the files that it needs, and removing them however it ends."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from airflow_gkselect.folders import Folder, HadoopFolder, open_folder, remove_all
from airflow_gkselect.locations import for_spark, require_account, scheme_of
from airflow_gkselect.submission.deployment import Deployment
from airflow_gkselect.submission.hadoop_client import HadoopClient
from airflow_gkselect.submission.outcome_file import OutcomeFile
from airflow_gkselect.submission.workspace import Workspace
from gkselect.commands.job_messages import JobRequest
from gkselect.model.staging import staging_name

_UPLOAD_PATH = "spark.kubernetes.file.upload.path"
_YARN_TAGS = "spark.yarn.tags"


class Storage:
    """Finds folders where the job's Spark would."""

    def __init__(self, deployment: Deployment, hadoop: HadoopClient, conn_id: str | None) -> None:
        self.hadoop = hadoop
        self._deployment = deployment
        self._conn_id = conn_id

    def folder(self, location: Any, *, is_sparks_own: bool = False) -> Folder:
        """With ``is_sparks_own``, Airflow's default connections are not tried: nothing says that they lead there."""
        text, deployment = str(for_spark(location)), self._deployment
        require_account(text)
        if not scheme_of(text):
            default = deployment.default_file_system
            # A site's spark-submit may bring a Hadoop configuration that we cannot see.
            may_be_unseen = deployment.is_yarn and not deployment.spark_submit.is_pips and not Path(text).is_dir()
            if scheme_of(default) not in ("", "file") if default else may_be_unseen:
                return HadoopFolder(text, self.hadoop)
        elif is_sparks_own and scheme_of(text) != "file" and not (self._conn_id or deployment.is_kubernetes):
            return HadoopFolder(text, self.hadoop)
        return open_folder(location, self._conn_id, self.hadoop)


class Submission:
    def __init__(
        self,
        deployment: Deployment,
        storage: Storage,
        result_dir: Folder | None,
        output: str | None,
        ti: Any,
        token: str,
    ) -> None:
        self._deployment = deployment
        self._storage = storage
        self._token = token
        self._output = output
        self._workspace: Workspace | None = None
        folder = result_dir or open_folder(self.workspace.folder, None, storage.hadoop)
        self.outcome_file = OutcomeFile(folder, ti, token)

    @property
    def workspace(self) -> Workspace:
        """An abandoned submission, which is only closed, needs none."""
        self._workspace = self._workspace or Workspace()
        return self._workspace

    def write_request(self, task: str, arguments: Mapping[str, Any]) -> None:
        scratch = None if self._deployment.is_cluster else str(self.workspace.folder)
        self.workspace.write_request(JobRequest(task, arguments, self._token, self.outcome_file.location, scratch))

    def settings(self) -> dict[str, str]:
        """These extend what the user or the site has set, so they come last."""
        given = self._deployment.settings
        if self._deployment.is_yarn:
            return {_YARN_TAGS: ",".join(filter(None, [given.get(_YARN_TAGS), self._yarn_tag]))}
        if self._uploads_request:
            folder = given.get(_UPLOAD_PATH, self.outcome_file.folder.location)
            return {_UPLOAD_PATH: f"{folder.rstrip('/')}/{self._uploads}"}
        return {}

    def close(self, *, has_job_ended_itself: bool, may_be_rejoined: bool = False, yarn_id: str | None = None) -> None:
        """A job that ends itself leaves only its outcome. One that may be rejoined has already fetched its request."""
        if self._workspace:
            self._workspace.remove()
        leftovers: list[tuple[Folder, str]] = []
        is_abandoned = not (has_job_ended_itself or may_be_rejoined)
        with suppress(Exception):  # Airflow may have no way to reach them.
            if is_abandoned and self._deployment.is_cluster:
                leftovers.append((self.outcome_file.folder, self.outcome_file.name))
            if self._uploads_request:
                theirs = self._deployment.settings.get(_UPLOAD_PATH)
                leftovers.append((self._storage.folder(theirs) if theirs else self.outcome_file.folder, self._uploads))
        with suppress(Exception):
            if is_abandoned and self._output:
                folder, slash, name = self._output.rpartition("/")
                holder = self._storage.folder(folder or slash or ".", is_sparks_own=True)
                leftovers.append((holder, staging_name(name, self._token)))
        may_run_on = is_abandoned and self._deployment.is_yarn
        ending = [["end_on_yarn", self._yarn_tag, yarn_id or ""]] if may_run_on else []
        remove_all(leftovers, self._storage.hadoop, ending)

    @property
    def _yarn_tag(self) -> str:
        return f"gkselect-{self._token}"

    @property
    def _uploads_request(self) -> bool:
        return self._deployment.is_cluster and self._deployment.is_kubernetes

    @property
    def _uploads(self) -> str:
        return f"{self.outcome_file.name}.uploads"
