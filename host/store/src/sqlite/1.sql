CREATE TABLE runs (
    number   INTEGER PRIMARY KEY AUTOINCREMENT,
    id       TEXT NOT NULL UNIQUE,
    workflow TEXT NOT NULL,
    bundle   TEXT NOT NULL,
    status   TEXT NOT NULL,
    ended    INTEGER NOT NULL,
    wakes    INTEGER,
    version  INTEGER NOT NULL,
    created  INTEGER NOT NULL,
    updated  INTEGER NOT NULL,
    lease    INTEGER NOT NULL,
    owner    TEXT
) STRICT;
CREATE INDEX runs_by_status ON runs (status);

CREATE TABLE journal (
    run      INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    after    INTEGER NOT NULL,
    checksum INTEGER NOT NULL,
    records  BLOB NOT NULL,
    PRIMARY KEY (run, after)
) STRICT, WITHOUT ROWID;

CREATE TABLE snapshots (
    run  INTEGER PRIMARY KEY REFERENCES runs ON DELETE CASCADE,
    body BLOB NOT NULL
) STRICT;

CREATE TABLE logs (
    number INTEGER PRIMARY KEY,
    run    INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    lines  BLOB NOT NULL
) STRICT;
CREATE INDEX logs_by_run ON logs (run);

CREATE TABLE requests (
    number  INTEGER PRIMARY KEY AUTOINCREMENT,
    run     INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    answer  BLOB,
    request BLOB NOT NULL
) STRICT;
CREATE INDEX requests_by_run ON requests (run);
CREATE INDEX requests_unanswered ON requests (number) WHERE answer IS NULL;

CREATE TABLE blobs (
    digest TEXT PRIMARY KEY,
    bytes  BLOB NOT NULL
) STRICT;

CREATE TABLE run_blobs (
    run    INTEGER NOT NULL REFERENCES runs ON DELETE CASCADE,
    digest TEXT NOT NULL REFERENCES blobs,
    PRIMARY KEY (run, digest)
) STRICT, WITHOUT ROWID;

CREATE TABLE cache (
    key     TEXT PRIMARY KEY,
    created INTEGER NOT NULL,
    value   BLOB NOT NULL
) STRICT;
