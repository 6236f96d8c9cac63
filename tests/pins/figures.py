"""All that each kind of result offers, as data to pin."""

import numpy as np


def of_trace(trace):
    ends = {name: trace[name][-1] for name in trace.signals}
    ends = {name: [end.real, end.imag] if np.iscomplexobj(end) else end for name, end in ends.items()}
    return {"info": trace.info, "span": trace.t[[0, -1]], "metrics": trace.metrics(), "last values": ends}


def of_tuning(result):
    names = ("policy", "options", "metric", "score", "untuned_score", "seeds")
    return {name: getattr(result, name) for name in names}


def of_comparison(result):
    return {
        "metrics": dict(result),
        "ids": {label: trace.info["id"] for label, trace in result.traces.items()},
        "window": result.window,
        "spectral_window": result.spectral_window,
        "tuned": {label: of_tuning(each) for label, each in result.tuned.items()},
        "conditions": result.conditions,
        "notes": result.notes,
    }


def of_evaluation(result):
    first = next(iter(result))
    return {
        "means": dict(result),
        "rmse of each episode": {label: values["rmse"] for label, values in result.episodes.items()},
        "intervals": result.intervals,
        "worst": result.worst,
        "wins": {label: {m: result.win_rate(label, first, m) for m in ("rmse", "reward")} for label in result},
        "seeds": result.seeds,
        "ids": result.ids,
        "window": result.window,
        "tuned": {label: of_tuning(each) for label, each in result.tuned.items()},
        "conditions": result.conditions,
        "notes": result.notes,
    }


def of_sweep(result):
    return {"rows": rows_of(result), "conditions": result.conditions, "notes": result.notes}


def rows_of(table):
    return [{name: table[name][k] for name in table} for k in range(len(table["seed"]))]
