import struct
import tracemalloc
import zipfile

import pytest

import csmc_agents


@pytest.mark.parametrize(("stated", "message"), [(None, "more than 16 MiB"), (100, "damaged")])
def test_a_large_description_is_refused_unread_whatever_size_it_states(tmp_path, stated, message):
    with zipfile.ZipFile(path := tmp_path / "agent.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("agent.json", b" " * (size := 2**24 + 1))
    path.write_bytes(path.read_bytes().replace(struct.pack("<I", size), struct.pack("<I", stated or size)))
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            csmc_agents.load(path)
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()
