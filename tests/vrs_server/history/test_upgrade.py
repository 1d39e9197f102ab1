import shutil
from pathlib import Path

from tests.served import until
from vrs_server.api.app import serving
from vrs_server.api.backend import Backend
from vrs_server.api.events import EventQuery
from vrs_server.config import load_config
from vrs_server.service.service import Service

RELEASED = Path(__file__).parents[2] / "released/0e8a7c9"


async def test_a_released_installation_gains_a_history_beside_its_database(tmp_path):
    database = shutil.copyfile(RELEASED / "users.db", tmp_path / "users.db")
    (tmp_path / "vrs.toml").write_text('caster.database = "users.db"\napi.port = 0\n')
    for _ in range(2):
        service = Service.from_config(load_config(tmp_path / "vrs.toml"))
        service.keep_state()
        before, backend = database.read_bytes(), Backend(service)
        async with serving(service, backend):
            await until(lambda backend=backend: backend.watcher.journal.run)
            kinds = [event.kind for event in await backend.events(EventQuery())]
        assert database.read_bytes() == before
    assert kinds == ["service_started", "service_stopped", "service_started"]
    assert (tmp_path / "users.db.history").is_file()
