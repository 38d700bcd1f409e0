import gzip
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benu_core._errors import InputError
from benu_core._formats import InputOptions, open_location, read_graph
from benu_core._formats.pieces import plan_pieces, read_piece, settle, survey_piece
from dev.servers.s3 import ENVIRONMENT


@pytest.mark.service
def test_files_folders_and_pieces_on_s3(need_server, monkeypatch):
    need_server("s3", 8333)
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    url = f"s3://benu/formats-{uuid.uuid4().hex}"
    system, path = open_location(url)
    wanted = pa.table({"src": range(200), "dst": range(1, 201)})
    text = "".join(f"{i} {i + 1}\n" for i in range(200)).encode()
    try:
        for name, content in {
            "g.txt": text,
            "g.gz": gzip.compress(text),
            "f/_SUCCESS": b"",
        }.items():
            with system.open_output_stream(f"{path}/{name}", compression=None) as out:
                out.write(content)
        pq.write_table(wanted, f"{path}/f/0.parquet", filesystem=system, row_group_size=50)
        for name in ("g.txt", "g.gz", "f", "f/"):
            assert read_graph(f"{url}/{name}").edges == wanted
            plan = plan_pieces(f"{url}/{name}", InputOptions(), piece_bytes=500)
            plan = settle(plan, [survey_piece(plan, piece) for piece in plan.pieces])
            assert pa.concat_tables(read_piece(plan, piece) for piece in plan.pieces) == wanted
        with pytest.raises(InputError, match="no such file"):
            read_graph(f"{url}/missing.csv")
    finally:
        system.delete_dir(path)


@pytest.mark.parametrize("url", ["s3://key:hush@bucket/g.csv", "ftp://key:hush@host/g.csv"])
def test_a_login_in_a_url_is_refused_without_being_repeated(url):
    with pytest.raises(InputError, match="login") as refusal:
        read_graph(url)
    assert "hush" not in str(refusal.value)
