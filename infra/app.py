"""Entry point of `cdk`: builds the bundles, then the stacks, and checks them with cdk-nag."""

import sys
from pathlib import Path

from aws_cdk import App, Validations

from ecgwatch.errors import InputError
from infra.bundle import ROOT, build_lambda, build_model, build_source
from infra.checks import rule_packs
from infra.settings import load_settings
from infra.stacks import add_stacks


def main() -> None:
    """Synthesize the stage that the context's `settings` file describes."""
    app = App()
    settings = load_settings(Path(app.node.get_context("settings")))
    if app.node.try_get_context("reserve") == "true":  # `ecgwatch deploy` has seen the quota
        settings = settings.with_capacity(reserve_concurrency=True)
    if app.node.try_get_context("windows") == "true":  # it has seen that the stage has the stream
        settings = settings.with_capacity(windows_stream=True)
    build = ROOT / "build" / settings.stage
    add_stacks(
        app,
        settings,
        code=build_lambda(build / "lambda", settings.capacity.architecture),
        model=build_model(build / "model"),
        source=build_source(build / "source"),
    )
    Validations.of(app).add_plugins(*rule_packs(app))
    app.synth()


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"ecgwatch: {error}")
