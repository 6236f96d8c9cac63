from csmc_cli import options
from csmc_cli.template import study_template


def command(target: options.Target, plant_file: options.PlantFile = None) -> None:
    """Print a commented study file to start from: csmc-gym template VSI > study.toml"""
    options.load_plants(plant_file)
    print(study_template(options.plant_of(target)), end="")
