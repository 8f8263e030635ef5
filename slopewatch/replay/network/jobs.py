"""Every site of a deployment as a job that carries all it needs, so workers share no files."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from slopewatch.domain.errors import InputError, SlopewatchError
from slopewatch.gauge_history import Neighbours
from slopewatch.ingest.records import ReadOptions
from slopewatch.ingest.records.options import naming_the_file
from slopewatch.ingest.records.tables.text import read_bytes
from slopewatch.replay.budget import Budget
from slopewatch.replay.fitting import Fitted, fit_site
from slopewatch.replay.inputs import Inputs, Source
from slopewatch.replay.network.records import RecordFolders, SiteRecords
from slopewatch.replay.period import StudyPeriod
from slopewatch.replay.run import with_model
from slopewatch.replay.stored import stored_inputs
from slopewatch.replay.summary import Summary, replay_and_summarise
from slopewatch.settings.deployment import Settings
from slopewatch.settings.files import load_settings
from slopewatch.settings.rain.model import load_model
from slopewatch.settings.site import Site
from slopewatch.thresholds.calibration.calibrate import CalibrationOptions


@dataclass(frozen=True)
class SiteJob:
    site: Site
    period: StudyPeriod
    budget: Budget | None  # given for a calibration, and None for a replay
    stored: Inputs
    rain: Source | None
    gauge_id: str | None
    displacement: dict[str, Source]
    events: Source | None


@dataclass(frozen=True)
class Plan:
    """What is asked of every site."""

    settings: Settings
    records: Path | None
    influx: bool
    start: str | None
    until: str | None
    options: ReadOptions
    budget: Budget | None = None
    models: Path | None = None

    def __post_init__(self) -> None:
        self._period("UTC")
        for option, folder in (("--records", self.records), ("--models", self.models)):
            if folder and not folder.is_dir():
                raise InputError(f"{option} {folder} is not a folder")
        if self.influx and self.settings.deployment.influx is None:
            raise InputError("the deployment has no [influx] table, so --influx cannot be used")

    def jobs(self, failed: dict[str, SlopewatchError]) -> Iterator[tuple[str, SiteJob]]:
        """Each site's job, made on demand. A site with a faulty record goes into `failed`."""
        for site in self.settings.slopes.values():
            try:
                yield site.id, self._job(site)
            except SlopewatchError as error:
                failed[site.id] = error

    def _job(self, site: Site) -> SiteJob:
        if self.models:
            site = with_model(site, load_model(self.models / f"{site.id}.json"))
        files = self._folders.of(site) if self._folders else SiteRecords()
        wanted = {} if self.budget else files.displacement
        moving = {name: self._loaded(path) for name, path in wanted.items()}
        rain, events = (self._loaded(path) if path else None for path in (files.rain, files.events))
        stored = Inputs()
        if not self.records or (events and not (rain or moving)):
            stored = stored_inputs(
                self.settings.deployment,
                site,
                influx=self.influx,
                rain_only=self.budget is not None,
                neighbours=self._near,
            )
        stored.notes += files.notes
        period = self._period(site.timezone)
        return SiteJob(site, period, self.budget, stored, rain, files.gauge_id, moving, events)

    @cached_property
    def _folders(self) -> RecordFolders | None:
        return RecordFolders(self.records, self.settings) if self.records else None

    @cached_property
    def _near(self) -> Neighbours:
        return Neighbours(self.settings.sites.values())

    def _loaded(self, path: Path) -> Source:
        with naming_the_file(path):
            return Source(Path(*path.parts[-2:]), self.options, read_bytes(path))

    def _period(self, site_zone: str) -> StudyPeriod:
        return StudyPeriod.parse(self.options.timezone or site_zone, self.start, self.until)


def load_network(config: Path) -> tuple[Settings, dict[str, SlopewatchError]]:
    """The sites and routes that load, and the fault of each file that does not, by its name."""
    settings = load_settings(config, skip_invalid=True)
    folders = settings.deployment.sites_folder, settings.deployment.routes_folder
    sites, routes = (sorted(folder.glob("[!.]*.toml")) for folder in folders)
    if not sites:
        raise InputError(f"{folders[0]} holds no site file (*.toml)")
    loaded = {settings.site_files[name] for name in settings.sites}
    causes = {
        path: [problem for problem in settings.problems if str(path) in problem]
        for path in (*sites, *routes)
        if path not in loaded
    }
    # A file that no problem names fails by its template, or by the owner of a sensor that it uses.
    named = {problem for problems in causes.values() for problem in problems}
    others = [problem for problem in settings.problems if problem not in named] or sorted(named)
    failed: dict[str, SlopewatchError] = {}
    for path, problems in causes.items():
        name = f"{path.parent.name}/{path.name}" if path.name in failed else path.name
        failed[name] = InputError("\n".join(problems or others[:3]))
    return settings, failed


def work(job: SiteJob) -> tuple[Summary | Fitted | SlopewatchError, list[str]]:
    """On a worker: the result or the cause of failure, and the notes on how files were read."""
    stored = job.stored
    inputs = replace(stored, displacement=dict(stored.displacement), notes=list(stored.notes))
    try:
        inputs.read(job.site, job.rain, job.displacement, job.events, job.gauge_id)
        if job.budget is None:
            return replay_and_summarise(job.site, inputs, job.period)[1], inputs.notes
        return fit_site(job.site, inputs, CalibrationOptions(*job.period), job.budget), inputs.notes
    except SlopewatchError as error:
        return error, inputs.notes
