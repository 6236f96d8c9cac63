import gymnasium as gym
import numba
import numpy as np
import pytest

import csmc_gym  # noqa: F401
from csmc_gym.compiler import machine
from csmc_gym.compiler.jit import compiled
from csmc_gym.engine.kernels.program import program_for
from csmc_gym.engine.runtime.batch import VECTOR_LANES
from csmc_gym.envs.members import config_of
from csmc_gym.model.registry import PLANTS, env_id

IR = "define i64 @kernel() { ret i64 42 }"


def test_machine_code_is_reused_and_a_damaged_copy_is_replaced(tmp_path, monkeypatch):
    path = tmp_path / "kernel.bin"
    code = machine._object_code(IR, path)
    whole = path.read_bytes()
    path.write_bytes(whole[:-5])
    assert machine._object_code(IR, path) == code
    assert path.read_bytes() == whole
    monkeypatch.setattr(machine, "_machine", lambda: pytest.fail("compiled again"))
    assert machine._object_code(IR, path) == code


def doubled(x):
    return 2 * x


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_damaged_or_unwritable_file_of_numbas_costs_one_recompile(tmp_path, monkeypatch, pattern):
    def compiles():
        function = compiled(doubled)
        assert function(21) == 42
        return not function.stats.cache_hits

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert [compiles(), compiles()] == [True, False]
    [path] = tmp_path.rglob(pattern)
    for damage in (lambda content: b"", lambda content: content[:-9], flipped):
        path.write_bytes(damage(path.read_bytes()))
        assert [compiles(), compiles()] == [True, False]
    path.unlink()
    path.mkdir()
    assert compiles()


def test_runs_where_no_cache_can_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CSMC_GYM_CACHE", str(tmp_path / "file" / "cache"))
    env = gym.make("VSI-Vector-v0", delay=0.123456)
    env.reset(seed=0)
    assert 0 < env.step(np.int64(1))[1] < 1


@pytest.mark.parametrize("plant", [p for p in PLANTS.values() if p.__module__.startswith("csmc_gym.plants")])
def test_kernels_are_simd_and_call_no_library(plant):
    program = program_for(config_of(gym.make(env_id(plant, plant.actions[0]))).structure)
    for kernel in ("advance", "observe"):
        ir = program.ir(kernel, VECTOR_LANES)
        assert f"fmul <{VECTOR_LANES} x double>" in ir
        assert not any(f"@llvm.{name}." in ir for name in ("exp", "log", "pow"))


def test_results_do_not_depend_on_the_lanes_of_the_processor(monkeypatch):
    runs = []
    for lanes in (4, 8):
        monkeypatch.setattr("csmc_gym.engine.runtime.batch.VECTOR_LANES", lanes)
        envs = gym.make_vec("VSI-cSMC-v0", 11, duration=1e-3)
        envs.reset(seed=0)
        runs.append([envs.step(np.zeros((11, 1)))[0] for _ in range(120)])
    np.testing.assert_array_equal(*runs)
