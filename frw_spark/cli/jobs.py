"""Run a job for the command: open its input paths, call the pipeline, and publish the result."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from pyspark.sql import SparkSession

from frw_spark.cli import show
from frw_spark.cli.signals import ignore_signals, watch_signals
from frw_spark.engines.plan import refuse_impossible
from frw_spark.errors import InputError, SetupError
from frw_spark.graph.lists import NodeList
from frw_spark.measures.previous import Previous
from frw_spark.pipeline.computed import Computed
from frw_spark.pipeline.learning import open_attributes, open_models
from frw_spark.pipeline.prepared.folder import Prepared
from frw_spark.pipeline.stages import run_pipeline
from frw_spark.pipeline.tables import Tables
from frw_spark.platform.connect import can_reach_files
from frw_spark.platform.errors import failed_read, is_from_hadoop, is_full, no_space, worker_died
from frw_spark.runtime.run import Run
from frw_spark.settings.caller import for_caller
from frw_spark.settings.declared import Dialect
from frw_spark.settings.parse import Settings
from frw_spark.tables.catalog.names import PREFIX
from frw_spark.tables.catalog.warehouse import TableOutput
from frw_spark.tables.earlier import open_earlier
from frw_spark.tables.publish.folder import Output
from frw_spark.tables.read.inputs import open_source, open_table
from frw_spark.tables.table import Table


def run_job(spark: SparkSession, settings: Settings, started: float, is_last_user: bool) -> str:
    """Run a job, and return the text to print.

    `started` is when Spark began to start. `is_last_user` says that the session ends with the job.
    """
    if not can_reach_files(spark):
        _refuse_paths(settings)
    refuse_impossible(spark, settings.engine)
    try:
        with Run(spark, settings.run.strict) as run:
            run.count_since(started, "start Spark")
            if settings.job == "demo":
                from frw_spark.cli.demo import demo

                return demo(run, settings.run.output, write_table)
            if settings.job == "inspect":
                tables = open_tables(run, settings)
                found = run_pipeline(run, settings, tables, lambda computed: computed.result.facts)
                return show.inspection(found, settings.run.json)
            return write_table(run, settings, is_last_user)
    except Exception as error:
        if is_full(error):
            raise _full_disk(error, settings) from error
        if explained := failed_read(error):
            raise explained from error
        if worker_died(error):
            raise SetupError(
                "A Python worker died, most likely for want of memory, and the output is as it "
                + for_caller("was. Give it more, or lower --task-memory, or pass --engine join.")
            ) from error
        raise


def _full_disk(error: Exception, settings: Settings) -> SetupError:
    if not is_from_hadoop(error):
        return SetupError(
            "Spark's scratch disk is full, and the output is as it was. Free some space, or set "
            "SPARK_LOCAL_DIRS to a folder on a larger disk. On a cluster, give the executors more."
        )
    named = f"{for_caller('--output')} {settings.run.output}"
    if checkpoints := settings.engine.checkpoint_dir:
        named += f" or {for_caller('--checkpoint-dir')} {checkpoints}"
    return no_space(f"{named} cannot be written")


def _refuse_paths(settings: Settings) -> None:
    if settings.job == "prepare":
        raise InputError("A prepared graph is files, which Spark Connect cannot write or read.")
    if settings.job == "demo":
        raise InputError("The demo writes files, which Spark Connect cannot: run it locally.")
    paths = filter(None, [*_input_paths(settings), settings.lists.previous, settings.lists.model])
    if path := next((path for path in paths if not path.startswith(PREFIX)), None):
        raise InputError(
            f"Spark Connect cannot list the files of {path}: give {PREFIX}NAME, or a path that the "
            f"server knows as {PREFIX}parquet.`PATH` or {PREFIX}delta.`PATH`."
        )
    if settings.job != "inspect" and not (output := settings.run.output or "").startswith(PREFIX):
        raise InputError(
            f"Spark Connect cannot publish the folder {output}: "
            + for_caller("pass --output table:NAME.")
        )


def write_table(run: Run, settings: Settings, is_last_user: bool = False) -> str:
    """Run a job that has an output. All quick checks come before the long work."""
    output = _output(run, settings, is_last_user)
    output.on_commit = ignore_signals
    watch_signals()
    with run.stage("open the tables"):
        output.prepare(settings.job, _input_paths(settings))
        if settings.engine.checkpoint_dir:
            output.refuse_inside(settings.engine.checkpoint_dir, for_caller("--checkpoint-dir"))
        tables = open_tables(run, settings)
        for folder in tables.folders:
            output.refuse_inside(folder, "input files")
        for name, snapshot in tables.snapshots.items():
            if snapshot.location:
                output.refuse_overlap(str(snapshot.location), name)

    def publish(computed: Computed) -> str:
        result = computed.result
        if isinstance(output, Output) and settings.job == "prepare":
            return show.prepared(output.where, computed.publish_graph(output))
        with run.stage("fetch the top rows"):
            text = show.TEXTS[settings.job](result, settings)
        manifest = output.publish(computed.publication)
        return f"{text}\n\n{show.published(output.format, output.where, manifest)}"

    return run_pipeline(run, settings, tables, publish)


def _output(run: Run, settings: Settings, is_last_user: bool) -> Output | TableOutput:
    path = settings.run.output or ""
    format = settings.run.table_format
    if path.startswith(PREFIX) and settings.job == "prepare":
        way_out = for_caller("Give --output DIR.")
        raise InputError(f"A prepared graph is a folder, not a table. {way_out}")
    if path.startswith(PREFIX):
        return TableOutput(run, path, settings.graph.run_date, format, is_last_user)
    if format not in (None, "parquet"):
        raise InputError(
            for_caller("--table-format is for an --output table:NAME, and a folder is always ")
            + f"Parquet. For a Delta table without a catalog, give {PREFIX}delta.`PATH`."
        )
    return Output(run, path, settings.graph.run_date)


def open_tables(run: Run, settings: Settings) -> Tables:
    """Open every table that the settings name."""
    edges, prepared = _edges(run, settings)
    settings = prepared.settings if prepared else settings
    paths = settings.lists
    first = settings.sources[0]
    dialect = Dialect(paths.list_separator, paths.list_header, first.dialect.encoding)
    dialect = replace(dialect, comment=paths.list_comment, sheet=paths.list_sheet)
    open_list = partial(open_table, run, dialect=dialect, is_list=True)

    sinks = None
    if paths.targets:
        sinks = NodeList.of(run, open_list(paths.targets))
    elif paths.target:
        sinks = NodeList.of_ids(run, for_caller("--target"), list(paths.target))
    elif paths.labels:
        with_decimal = replace(dialect, decimal=first.dialect.decimal)
        table = open_list(paths.labels, dialect=with_decimal, time=settings.match.label_time)
        sinks = NodeList.of(run, table, settings.match, first.date_order)
    embeddings = {name: open_list(path) for name, path in _embeddings(settings)}
    previous = None
    if paths.previous:
        output = settings.run.output or ""
        earlier = open_earlier(run, paths.previous, output, settings.graph.run_date, dialect)
        previous = Previous.of(earlier, settings.job)
    candidates = NodeList.of(run, open_list(paths.candidates)) if paths.candidates else None
    day = prepared.day if prepared else settings.graph.run_date
    models = open_models(run, paths.model, day) if paths.model else None
    attributes = None
    if paths.attributes:
        attributes = open_attributes(run, open_list(paths.attributes), settings, models)
    return Tables(edges, sinks, candidates, embeddings, previous, prepared, attributes, models)


def _edges(run: Run, settings: Settings) -> tuple[list[Table], Prepared | None]:
    """Open each source as a table, or failing that as a prepared graph.

    Looking for a prepared graph only after a failure saves requests to an object store.
    """
    tables = []
    for source in settings.opened_sources:
        try:
            tables.append(open_source(run, source, settings.graph.run_date))
        except InputError:
            path = source.edges or ""
            if not path.startswith(PREFIX) and (prepared := Prepared.at(run, path, settings)):
                return [], prepared
            raise
    return tables, None


def _embeddings(settings: Settings) -> tuple[tuple[str, str], ...]:
    return settings.measure.embeddings if settings.job == "compare" else ()


def _input_paths(settings: Settings) -> Iterator[str]:
    lists = settings.lists
    paths = [
        *(each.edges for each in settings.sources),
        lists.targets,
        lists.labels,
        lists.attributes,
    ]
    return filter(None, [*paths, lists.candidates, *dict(_embeddings(settings)).values()])
