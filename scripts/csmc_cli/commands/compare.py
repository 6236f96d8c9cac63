from csmc_baselines import compare
from csmc_baselines.comparing.comparison import described_rows
from csmc_baselines.comparing.result import report_of
from csmc_cli import options, output


def command(
    flags: options.Flags,
    target: options.Target,
    policy: options.Policies = None,
    tune: options.Tune = False,
    seed: options.Seed = 0,
    start: options.Start = None,
    stop: options.Stop = None,
    report: options.ReportPath = None,
    json: options.Json = False,
) -> None:
    """Run every policy of a plant, or those given, on one episode and print a table."""
    target, plant, keywords = flags.on(target)
    policies = options.policies_of(plant, policy)
    result = compare(target, policies, seed=seed, tune=tune, **options.window(start, stop), **keywords)
    rows = described_rows(result)
    described = {
        "plant": plant.name,
        "window": result.window,
        "spectral_window": result.spectral_window,
        "policies": rows,
    }
    output.show_report(report_of(result), report, described if json else None)
