-- A keyspace holds any number of graphs. docs/stores.md describes what the tables hold.
-- $keyspace is a checked identifier, $replication an encoded map and $id a UUID. All else is bound.

-- name: find_keyspace
SELECT keyspace_name FROM system_schema.keyspaces WHERE keyspace_name = ?;

-- name: find_tables
SELECT table_name FROM system_schema.tables WHERE keyspace_name = ?;

-- name: create_keyspace
CREATE KEYSPACE IF NOT EXISTS "$keyspace" WITH replication = $replication;

-- name: create_benu_pages
CREATE TABLE IF NOT EXISTS "$keyspace".benu_pages (
    graph text,
    "batch" bigint,
    bucket int,
    number int,
    data blob,
    PRIMARY KEY ((graph, "batch", bucket), number)
) WITH ID = $id;

-- name: create_benu_entries
CREATE TABLE IF NOT EXISTS "$keyspace".benu_entries (
    graph text,
    shelf text,
    key text,
    data blob,
    PRIMARY KEY ((graph, shelf), key)
) WITH ID = $id;

-- name: create_benu_records
CREATE TABLE IF NOT EXISTS "$keyspace".benu_records (
    graph text PRIMARY KEY,
    format int,
    version bigint,
    "token" text,
    body blob
) WITH ID = $id;

-- name: read_record
SELECT format, version, "token", body FROM "$keyspace".benu_records WHERE graph = ?;

-- name: insert_record
INSERT INTO "$keyspace".benu_records (format, version, "token", body, graph)
VALUES (?, ?, ?, ?, ?) IF NOT EXISTS;

-- name: update_record
UPDATE "$keyspace".benu_records SET format = ?, version = ?, "token" = ?, body = ?
WHERE graph = ? IF "token" = ?;

-- name: write_page
INSERT INTO "$keyspace".benu_pages (graph, "batch", bucket, number, data) VALUES (?, ?, ?, ?, ?);

-- name: read_pages
SELECT number, data FROM "$keyspace".benu_pages
WHERE graph = ? AND "batch" = ? AND bucket = ? AND number IN ?;

-- name: delete_pages
DELETE FROM "$keyspace".benu_pages WHERE graph = ? AND "batch" = ? AND bucket = ? AND number IN ?;

-- name: write_entry
INSERT INTO "$keyspace".benu_entries (graph, shelf, key, data) VALUES (?, ?, ?, ?);

-- name: read_entry
SELECT data FROM "$keyspace".benu_entries WHERE graph = ? AND shelf = ? AND key = ?;

-- name: claim_entry
INSERT INTO "$keyspace".benu_entries (data, graph, shelf, key) VALUES (?, ?, ?, ?) IF NOT EXISTS;

-- name: reclaim_entry
UPDATE "$keyspace".benu_entries SET data = ? WHERE graph = ? AND shelf = ? AND key = ? IF data = ?;

-- name: read_entries
SELECT key, data FROM "$keyspace".benu_entries
WHERE graph = ? AND shelf = ? AND key >= ? AND key < ? LIMIT ?;

-- name: delete_entries
DELETE FROM "$keyspace".benu_entries WHERE graph = ? AND shelf = ? AND key < ?;

-- name: release_entry
DELETE FROM "$keyspace".benu_entries WHERE graph = ? AND shelf = ? AND key = ? IF EXISTS;

-- name: scan_pages
SELECT DISTINCT graph, "batch", bucket FROM "$keyspace".benu_pages
WHERE token(graph, "batch", bucket) > ? AND token(graph, "batch", bucket) <= ?;

-- name: scan_entries
SELECT DISTINCT graph, shelf FROM "$keyspace".benu_entries
WHERE token(graph, shelf) > ? AND token(graph, shelf) <= ?;

-- name: delete_partition
DELETE FROM "$keyspace".benu_pages WHERE graph = ? AND "batch" = ? AND bucket = ?;

-- name: delete_shelf
DELETE FROM "$keyspace".benu_entries WHERE graph = ? AND shelf = ?;
