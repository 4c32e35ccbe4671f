"""Writes a CSV with a row for each reading: the forecasts made at that time, their 80% bands,
the probability of a low within 30 minutes, the alarm state, and the forecast if nothing is eaten."""

import argparse
from collections import Counter
from pathlib import Path

from glucast.cli import files, options
from glucast.forecast_csv import write_forecasts
from glucast.predicting import predict

EXAMPLE = "glucast predict export.csv --output forecasts.csv --alerts early"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help="one person's exports")
    parser.add_argument("--output", type=Path, required=True, metavar="OUT.csv")
    options.add_model(parser)
    options.add_alerts(parser)
    options.add_units(parser)
    options.add_json(parser)
    files.add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    options.refuse_overwriting(arguments.output, [*arguments.files, arguments.model])
    model = options.chosen_model(arguments)
    readings = files.read_file(arguments.files, arguments, beside=bool(model and len(model.inputs) > 1))
    forecasts = predict(readings, model, alerts=arguments.alerts)
    write_forecasts(arguments.output, readings, forecasts, arguments.units)
    if not arguments.output.is_file():
        return  # The rows went down a pipe, where a summary would spoil them.
    ready = int(forecasts.ready.sum())
    if arguments.json:
        alarms = Counter(alarm.value for alarm in forecasts.alarm if alarm)
        options.print_json(
            {"output": str(arguments.output), "readings": len(readings), "forecasts": ready, "alarms": alarms}
        )
    else:
        print(f"Wrote {len(readings):,} readings, {ready:,} with a forecast, to {arguments.output}")
