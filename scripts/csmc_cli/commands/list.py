from typing import Annotated, Any

from typer import Argument

from csmc_agents.storage import shipped_for
from csmc_baselines.making.registry import controllers_for
from csmc_baselines.reports.report import Table
from csmc_cli import options, output
from csmc_gym import Plant, presets
from csmc_gym.devices import built_in_devices
from csmc_gym.model import PLANTS, env_id, plant_options
from csmc_gym.scenarios import scenario_names


def _summary(thing: object) -> str:
    return (thing.__doc__ or "").strip().partition("\n")[0]


def _describe(plant: type[Plant]) -> dict[str, Any]:
    ids = [env_id(plant, kind) for kind in plant.actions]
    return {
        "description": _summary(plant),
        "ids": ids,
        "scenarios": scenario_names(plant),
        "presets": presets(plant.name),
        "keywords": plant_options(plant),
        "parameters": {name: vars(parameter) for name, parameter in plant().parameters.items()},
        "baselines": {
            name: {
                "id": env_id(plant, c.kind),
                "options": {n: p.default for n, p in c.options.items()} | {n: v[0] for n, v in c.choices.items()},
                "description": _summary(c),
            }
            for name, c in controllers_for(plant).items()
        },
        "agents": shipped_for(plant),
    }


def _details(name: str, plant: dict[str, Any]) -> list[Table]:
    parameters = [
        {"name": key, "default": f"{p['default']:g} {p['unit']}", "kind": p["kind"], "meaning": p["description"]}
        for key, p in plant["parameters"].items()
    ]
    policies = [
        {
            "name": key,
            "id": b["id"],
            "options": " ".join(f"{k}={v}" for k, v in b["options"].items()),
            "what": b["description"],
        }
        for key, b in plant["baselines"].items()
    ]
    policies += [
        {"name": key, "id": id_, "options": "", "what": "A trained agent."} for key, id_ in plant["agents"].items()
    ]
    keywords = "".join(f" Keyword: {key}={value}." for key, value in plant["keywords"].items())
    note = f"Ids: {', '.join(plant['ids'])}. Scenarios: {', '.join(plant['scenarios'])}.{keywords}"
    tables = [Table(f"{name}: {plant['description']}", parameters, note), Table("Policies", policies)]
    machines = [{"name": key, "what": p["description"], "source": p["source"]} for key, p in plant["presets"].items()]
    usage = "Choose one with --preset. The scenario rated is its own operating point."
    return tables + [Table("Presets", machines, usage)] * bool(machines)


def command(
    plant: Annotated[str | None, Argument(help="A plant, to see its parameters and policies.")] = None,
    plant_file: options.PlantFile = None,
    json: options.Json = False,
) -> None:
    """List the plants, their ids, the presets and the devices, or one plant's parameters, policies and presets."""
    options.load_plants(plant_file)
    chosen = [options.plant_of(plant)] if plant else [*PLANTS.values()]
    described = {each.name: _describe(each) for each in chosen}
    if json:
        output.print_json(described)
    elif plant:
        for table in _details(chosen[0].name, described[chosen[0].name]):
            output.print_table(table)
    else:
        rows = [
            {"plant": name, "ids": " ".join(d["ids"]), "policies": " ".join([*d["baselines"], *d["agents"]])}
            for name, d in described.items()
        ]
        output.print_table(Table("Plants", rows, "For a plant's parameters and scenarios: csmc-gym list VSI"))
        machines = [{"name": key, "plant": p["plant"], "what": p["description"]} for key, p in presets().items()]
        output.print_table(Table("Presets", machines, "To try one: csmc-gym compare PMSM --preset servo-2kw"))
        devices = [{"name": key, "kind": d["kind"], "source": d["source"]} for key, d in built_in_devices().items()]
        output.print_table(Table("Devices", devices, "For losses in watts: csmc-gym compare VSI --device C3M0021120K"))
