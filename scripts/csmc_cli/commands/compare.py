from csmc_baselines import compare
from csmc_baselines.comparing.comparison import comparison_report, described_rows
from csmc_cli import options, output
from csmc_cli.policies import find_policies
from csmc_gym.scenarios import study_target


def command(
    target: options.Target,
    policy: options.Policies = None,
    preset: options.Preset = None,
    scenario: options.Scenario = None,
    settings: options.Settings = None,
    mismatch: options.Mismatch = None,
    delay: options.Delay = None,
    duration: options.Duration = None,
    hardware: options.Hardware = False,
    device: options.Device = None,
    cooling: options.Cooling = None,
    tune: options.Tune = False,
    plant_file: options.PlantFile = None,
    seed: options.Seed = 0,
    start: options.Start = None,
    stop: options.Stop = None,
    report: options.ReportPath = None,
    json: options.Json = False,
) -> None:
    """Run every policy of a plant, or those given, on one episode and print a table."""
    target, scenario = study_target(target, scenario)
    plant = options.plant_of(target, plant_file)
    keywords = options.env_keywords(
        plant, scenario, settings, mismatch, delay, duration, hardware, preset=preset, device=device, cooling=cooling
    )
    window = {"start": options.seconds("--start", start), "stop": options.seconds("--stop", stop)}
    policies = find_policies(plant, policy)
    result = compare(target, policies, seed=seed, tune=tune, **window, **keywords)
    rows = described_rows(result)
    described = {
        "plant": plant.name,
        "window": result.window,
        "spectral_window": result.spectral_window,
        "policies": rows,
    }
    output.show_report(comparison_report(result), report, described if json else None)
