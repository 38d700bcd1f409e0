-- An embedded store: one graph in one file. docs/stores.md describes what the tables hold.

-- name: create_record
CREATE TABLE IF NOT EXISTS record (
    id INTEGER PRIMARY KEY CHECK (id = 0),
    format INTEGER NOT NULL,
    version INTEGER NOT NULL,
    token TEXT NOT NULL,
    body BLOB NOT NULL
);

-- name: create_pages
CREATE TABLE IF NOT EXISTS pages (
    batch INTEGER NOT NULL,
    number INTEGER NOT NULL,
    data BLOB NOT NULL,
    UNIQUE (batch, number)
);

-- name: create_entries
CREATE TABLE IF NOT EXISTS entries (
    shelf TEXT NOT NULL,
    key TEXT NOT NULL,
    data BLOB NOT NULL,
    UNIQUE (shelf, key)
);

-- name: count_tables
SELECT count(*) FROM sqlite_master;

-- name: read_record
SELECT format, version, token, body FROM record;

-- name: insert_record
INSERT OR IGNORE INTO record (id, format, version, token, body) VALUES (0, ?, ?, ?, ?);

-- name: update_record
UPDATE record SET format = ?, version = ?, token = ?, body = ? WHERE token = ?;

-- name: write_page
INSERT OR REPLACE INTO pages (batch, number, data) VALUES (?, ?, ?);

-- name: read_pages
SELECT number, data FROM pages WHERE batch = ? AND number BETWEEN ? AND ?;

-- name: delete_page
DELETE FROM pages WHERE batch = ? AND number = ?;

-- name: write_entry
INSERT OR REPLACE INTO entries (shelf, key, data) VALUES (?, ?, ?);

-- name: read_entries
SELECT key, data FROM entries WHERE shelf = ? AND key >= ? AND key < ? ORDER BY key LIMIT ?;

-- name: delete_entries
DELETE FROM entries WHERE shelf = ? AND key < ?;
